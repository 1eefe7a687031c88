// The controls, the header and the answer, built from a reply's descriptions.
// All text is set as text, and never as markup.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
const paragraphs = (texts) => texts.map((text) => element("p", {}, text));

// Each takes a control's description, and a function to call with a new value.
// It returns the control's element, and a function that shows a later description's value.
const CONTROLS = {
  menu({ label, options }, choose) {
    const items = options.map(([value, text]) => element("option", { value }, text));
    const menu = element(
      "select",
      { ariaLabel: label, onchange: () => choose(menu.value) },
      ...items,
    );
    return [element("label", {}, label, menu), ({ value }) => (menu.value = value)];
  },
  field({ label }, choose) {
    const [field, show] = typedField(label, choose);
    return [element("label", {}, label, field), show];
  },
  switch({ label, options: [off, on] }, choose) {
    const box = element("input", {
      type: "checkbox",
      onchange: () => choose(box.checked ? on : off),
    });
    return [
      element("label", { className: "tick" }, box, label),
      ({ value }) => (box.checked = value === on),
    ];
  },
  boxes({ label, options }, choose) {
    function onchange(event) {
      const ticked = options.filter((_, index) => boxes[index].checked);
      if (ticked.length) choose(ticked.join(","));
      else event.target.checked = true;
    }
    const boxes = options.map(() => element("input", { type: "checkbox", onchange }));
    const labels = options.map((name, index) =>
      element("label", { className: "tick" }, boxes[index], name),
    );
    const show = ({ ticked }) =>
      boxes.forEach((box, index) => (box.checked = ticked.includes(options[index])));
    return [element("fieldset", {}, element("legend", {}, label), ...labels), show];
  },
  slider({ label, options }, choose) {
    const [field, showTyped] = typedField(`${label}, typed`, choose);
    const slider = element("input", {
      type: "range",
      min: 0,
      max: options.length - 1,
      ariaLabel: label,
    });
    slider.oninput = () => choose((field.value = slider.ariaValueText = options[slider.value]));
    function show(control) {
      slider.value = control.stop;
      slider.ariaValueText = control.value;
      showTyped(control);
    }
    return [
      element("div", { className: "slider" }, element("span", {}, label), slider, field),
      show,
    ];
  },
};

function typedField(label, choose) {
  let isBeingTyped = false; // then a reply must not replace the text
  const field = element("input", { type: "text", ariaLabel: label, spellcheck: false });
  field.oninput = () => (isBeingTyped = true);
  field.onblur = () => (isBeingTyped = false);
  field.onchange = () => {
    isBeingTyped = false;
    choose(field.value.trim());
  };
  return [field, ({ value }) => isBeingTyped || (field.value = value)];
}

// A line may break between a command's words, but not within one.
function commandsIn(commands) {
  return commands.map((command) => {
    const words = command
      .split(/( )/)
      .map((word) => (word === " " ? word : element("span", {}, word)));
    return element("pre", {}, element("code", {}, ...words));
  });
}

function answerTable({ where, sequences, rows, notes, commands }) {
  const forOneSequence = (value, index) =>
    element("div", {}, element("small", {}, `${sequences[index]} `), value);
  const line = ({ name, meaning, values }) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, element("span", {}, name), element("small", {}, meaning)),
      element("td", {}, ...(values.length > 1 ? values.map(forOneSequence) : values)),
    );
  const sections = [...new Set(rows.map((row) => row.heading))].map((heading) => {
    const heads = ["variable", heading].map((text) => element("th", { scope: "col" }, text));
    const own = rows.filter((row) => row.heading === heading);
    return element("tbody", {}, element("tr", {}, ...heads), ...own.map(line));
  });
  const table = element("table", {}, ...sections);
  return [
    element("h2", {}, `At ${where.map((each) => each.replaceAll(" ", "\u00a0")).join(", ")}`),
    ...paragraphs(notes),
    ...(rows.length ? [table] : []),
    ...(commands.length ? [element("h2", {}, "Compute this point"), ...commandsIn(commands)] : []),
  ];
}

function headerOf({ name, summary, version, settings, warnings }) {
  const facts = settings.map(([setting, value]) =>
    element("li", {}, `${setting} `, element("b", {}, value)),
  );
  return [
    element("p", { className: "brand" }, `gridscan ${version}`),
    element("h1", {}, name),
    element(
      "ul",
      { ariaLabel: "Settings" },
      element("li", { className: "summary" }, summary),
      ...facts,
    ),
    ...warnings.map((text) => element("p", { className: "warning" }, sentence(text))),
  ];
}

function legendEntry({ kind, colour, text }) {
  const sample = element("i", { className: kind });
  sample.style.setProperty("--colour", colour);
  return element("li", {}, sample, text);
}
