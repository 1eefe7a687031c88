// The explorer's page. It knows no physics: each reply describes the controls, the picture and the
// answer together. Whenever they are not yet those of the controls, the page says so and dims them.
// `script_with` joins this file, elements.js and picture.js into one module.

const WATCH_EVERY = 2000; // milliseconds
const PATIENCE = 10000; // before the server counts as lost
const LOST =
  "gridscan does not answer, so this picture may be out of date. The page will go on by itself " +
  "once gridscan, or the connection to it, is back.";

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// `ask` takes a request and promises its reply. `keep` is told of each view, to put in the address.
class Page {
  constructor(root, { ask, keep = () => {}, query = {}, first = null, watchesAlways = false }) {
    Object.assign(this, { root, ask, keep, watchesAlways });
    this.wanted = query; // what the controls say
    this.reply = {}; // what the page shows
    this.controls = new Map();
    this.picture = new Picture({
      onPick: (point) => this.pick(point),
      onZoom: (zoom) => this.zoomTo(zoom),
    });
    this.layOut();
    root.addEventListener("pointerdown", (event) => this.finishTyping(event), true);
    if (first) this.show(first, true);
    else this.update();
    this.watch();
  }

  layOut() {
    const download = (ending) =>
      element(
        "button",
        { onclick: () => this.download(ending) },
        `Download ${ending.toUpperCase()}`,
      );
    this.header = element("header");
    this.alerts = element("div", { className: "alerts", role: "alert" });
    this.form = element("fieldset", { className: "controls", ariaLabel: "View" });
    this.status = element("p", { className: "status", role: "status" });
    this.legend = element("ul", { className: "legend", ariaLabel: "Legend" });
    this.caption = element("figcaption");
    this.unzoom = element(
      "button",
      { onclick: () => this.zoomTo({}), disabled: true },
      "Reset zoom",
    );
    this.buttons = element(
      "fieldset",
      { className: "buttons" },
      ...["csv", "png", "pdf"].map(download),
      this.unzoom,
    );
    this.command = element("div", { className: "command" });
    this.answer = element("section", { className: "answer result", ariaLabel: "Answer" });
    const figure = element(
      "figure",
      { className: "result" },
      this.picture.frame,
      this.legend,
      this.caption,
    );
    const middle = element(
      "section",
      { className: "middle", ariaLabel: "Picture" },
      this.status,
      figure,
      this.buttons,
      this.command,
    );
    this.root.replaceChildren(
      this.header,
      this.alerts,
      element("div", { className: "columns" }, this.form, middle, this.answer),
    );
  }

  // The picture takes no focus, so a press on it would leave a typed value unapplied.
  finishTyping({ target }) {
    const focused = this.root.getRootNode().activeElement;
    if (focused?.type === "text" && focused !== target) focused.blur();
  }

  // A click means a point of the picture that is shown, so it waits for that to be the right one.
  pick(point) {
    const isNew = Object.entries(point).some(([name, value]) => this.wanted[name] !== value);
    const onlyThePointMoves = Object.entries(this.wanted).every(
      ([name, value]) => name in point || this.reply.query[name] === value,
    );
    if (isNew && onlyThePointMoves && !this.isLost) this.choose(point);
  }

  choose(changes) {
    this.wanted = { ...this.wanted, ...changes };
    if (changes.up === "") delete this.wanted.sequences; // curves start with all of them
    this.refusals = [];
    this.update();
  }

  // One request is under way at a time, and the next is for wherever the controls are by then.
  update() {
    this.isBehind = true;
    if (!this.isBusy) this.upToDate = this.catchUp();
  }

  async catchUp() {
    this.isBusy = true;
    this.showState();
    try {
      while (this.isBehind) {
        this.isBehind = false;
        const { query: previous, shown } = this.reply;
        const reply = await Promise.race([
          this.ask({ action: "view", query: this.wanted, previous, shown }),
          new Promise((resolve) => (this.stopWaiting = resolve)),
        ]);
        if (reply) await this.show(reply, !this.isBehind);
      }
    } catch (error) {
      console.warn(error);
      this.isLost = true;
    }
    this.isBusy = false;
    this.showState();
  }

  async show(reply, isLatest) {
    const before = this.reply.query;
    this.failure = reply.failure;
    this.reply = reply.query ? reply : { ...this.reply, stamp: reply.stamp, shown: null };
    if (reply.query) {
      if (reply.refusals.length) this.refusals = reply.refusals;
      if (isLatest) this.wanted = reply.query;
      if (isLatest) this.showControls(reply.controls);
      this.header.replaceChildren(...headerOf(reply.header));
      this.command.replaceChildren(
        element("h2", {}, "Draw this figure"),
        ...commandsIn(reply.commands),
      );
      this.picture.zoom = before ? lastingZoom(this.picture.zoom, before, reply.query) : reply.zoom;
      this.remember();
    }
    this.showState();
    if (reply.failure) return;
    this.picture.take(reply.picture, reply.marker);
    this.legend.replaceChildren(...this.picture.drawn.legend.map(legendEntry));
    this.caption.textContent = this.picture.drawn.caption;
    this.answer.replaceChildren(...answerTable(reply.answer));
    await this.picture.draw();
  }

  // A control is kept for as long as it offers the same, so that it keeps the focus and the drag.
  showControls(descriptions) {
    const kept = new Map();
    for (const each of descriptions) {
      const key = JSON.stringify([each.kind, each.name, each.label, each.options]);
      kept.set(
        key,
        this.controls.get(key) ??
          CONTROLS[each.kind](each, (value) => this.choose({ [each.name]: value })),
      );
      kept.get(key)[1](each);
    }
    for (const [key, [node]] of this.controls) if (!kept.has(key)) node.remove();
    [...kept.values()].forEach(([node], index) => {
      if (this.form.children[index] !== node)
        this.form.insertBefore(node, this.form.children[index] ?? null);
    });
    this.controls = kept;
  }

  showState() {
    const refusals = (this.refusals ?? []).map((text) => `Not applied: ${text}.`);
    const alerts = [
      ...(this.isLost ? [LOST] : []),
      ...(this.failure ? [`Cannot show this: ${this.failure}.`] : []),
      ...refusals,
    ];
    if (this.alerts.textContent !== alerts.join(""))
      this.alerts.replaceChildren(...paragraphs(alerts));
    this.status.textContent = this.isBusy
      ? "Updating…"
      : this.isDownloading
        ? "Preparing the file…"
        : "";
    this.form.disabled = Boolean(this.isLost);
    this.buttons.disabled = Boolean(this.isLost || this.isDownloading || this.failure);
    this.root.ariaBusy = Boolean(this.isBusy);
    this.root.classList.toggle("stale", Boolean(this.isBusy || this.isLost));
    this.root.classList.toggle("failed", Boolean(this.failure));
  }

  zoomTo(zoom) {
    this.picture.zoom = zoom;
    this.remember();
    this.picture.draw();
  }

  remember() {
    this.unzoom.disabled = !Object.keys(this.picture.zoom).length;
    this.keep({ ...this.reply.query, ...this.picture.zoom }, this.reply.header.name);
  }

  async download(ending) {
    this.isDownloading = true;
    this.showState();
    try {
      while (this.isBusy) await this.upToDate; // the file is of what the controls say
      const file = await this.ask({ action: ending, query: this.reply.query });
      if (file.failure) this.refusals = [file.failure];
      else save(file);
    } catch {
      this.isLost = true;
    }
    this.isDownloading = false;
    this.showState();
  }

  // Asks again and again whether the server is still there, and whether its dataset has changed.
  async watch() {
    while (!this.isStopped) {
      await pause(WATCH_EVERY);
      if (!this.watchesAlways && !this.reply.follows && !this.isLost) continue;
      const asking = this.ask({ action: "stamp" }).catch(() => null);
      const reply = await Promise.race([asking, pause(PATIENCE)]);
      if (reply && this.isLost) {
        this.reply.shown = null; // another server may have taken the port
        this.stopWaiting?.(); // for a reply that may never come
        this.update();
      } else if (reply && !this.isBusy && reply.stamp !== this.reply.stamp) {
        this.update();
      }
      this.isLost = !reply;
      this.showState();
    }
  }

  stop() {
    this.isStopped = true;
  }
}

// A zoom lasts for as long as its axis shows the same thing.
function lastingZoom(zoom, before, after) {
  const same = (...names) => names.every((name) => before[name] === after[name]);
  const lasts = {
    "zoom.x": same("across"),
    "zoom.y": same("up") && (after.up || same("variable", "scale")),
    camera: same("across", "up", "turned"),
  };
  return Object.fromEntries(Object.entries(zoom).filter(([name]) => lasts[name]));
}

function save({ name, type, content }) {
  const href = URL.createObjectURL(new Blob([bytesOf(content)], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE);
}
