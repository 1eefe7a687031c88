// The page in a notebook, where Panel renders it and carries its requests.

export function render({ model, el }) {
  const root = el.appendChild(element("div", { className: "explorer" }));
  // The notebook would take what is typed here for its own shortcuts.
  root.addEventListener("keydown", (event) => event.stopPropagation());
  const split = (message) => [message.split(" ", 1)[0], message.slice(message.indexOf(" ") + 1)];

  // A second request would replace one that is still on its way, so they take turns.
  const waiting = new Map();
  let queue = Promise.resolve();
  model.on("reply", () => {
    const [name, reply] = split(model.reply);
    waiting.get(name)?.(JSON.parse(reply));
    waiting.delete(name);
  });
  function ask(request) {
    const send = (resolve) => {
      const name = Math.random().toString(36).slice(2);
      waiting.set(name, resolve);
      model.request = `${name} ${JSON.stringify(request)}`;
    };
    return (queue = queue.then(() => new Promise(send)));
  }

  let page = null;
  async function start() {
    while (!window.Plotly) await pause(50);
    // Plotly puts its styles in the document, from where they do not reach this part of it.
    const rules = document.getElementById("plotly.js-style-global")?.sheet.cssRules ?? [];
    el.append(element("style", {}, [...rules].map((rule) => rule.cssText).join("\n")));
    const [name, reply] = split(model.reply);
    page = new Page(root, { ask, first: name ? null : JSON.parse(reply) });
  }
  model.on("remove", () => page?.stop());
  start();
}
