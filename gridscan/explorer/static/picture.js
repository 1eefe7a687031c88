// The figure, and what the pointer does on it.

const ARRAYS = { f8: Float64Array, u1: Uint8Array };
const DOUBLE_CLICK = 400; // milliseconds
const PLOT_OPTIONS = {
  displayModeBar: false,
  doubleClick: false,
  doubleClickDelay: DOUBLE_CLICK,
  showTips: false,
  typesetMath: false,
};
const CLICK_PIXELS = 4; // a pointer that moves further while it is pressed is dragging

const nextFrame = () => new Promise(requestAnimationFrame);
const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
const unpacked = (array) => new ARRAYS[array.dtype](bytesOf(array.bdata).buffer);

function numberText(value) {
  const rounded = Number(value.toPrecision(9));
  return rounded && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

// As the address does, `zoom` holds "low,high" under zoom.x and zoom.y, and under `camera` the
// places from which and at which one looks at a turned surface.
class Picture {
  constructor({ onPick, onZoom }) {
    Object.assign(this, { onPick, onZoom, zoom: {}, drawn: null, hovered: null });
    this.plot = element("div", { className: "plot", role: "img" });
    this.tip = element("div", { className: "tip", hidden: true });
    this.frame = element("div", { className: "frame" }, this.plot, this.tip);
    new ResizeObserver(() => this.draw()).observe(this.frame);
  }

  take(picture, marker) {
    this.marker = marker;
    if (!picture) return;
    this.drawn = picture;
    this.hover(null);
    this.plot.ariaLabel = picture.description;
    this.readouts = picture.readouts.map((each) => ({
      ...each,
      values: unpacked(each.values),
      kinds: unpacked(each.kinds),
    }));
  }

  async draw() {
    if (!this.drawn || !this.frame.clientWidth) return;
    const layout = {
      margin: { l: 60, r: 20, t: 12, b: 48 },
      font: { family: "system-ui, sans-serif", size: 13, color: "#1c2430" },
      showlegend: false,
      hovermode: "closest",
      hoverdistance: 1,
      width: this.frame.clientWidth,
      height: this.frame.clientHeight,
      ...structuredClone(this.drawn.layout),
    };
    for (const direction of ["x", "y"]) {
      const axis = layout[`${direction}axis`];
      const ends = this.zoom[`zoom.${direction}`]?.split(",").map(Number);
      if (axis && ends && axis.type !== "log") axis.range = ends;
      else if (axis && ends && ends[0] > 0) axis.range = ends.map(Math.log10);
    }
    if (layout.scene && this.zoom.camera) {
      const numbers = this.zoom.camera.split(",").map(Number);
      const place = ([x, y, z]) => ({ x, y, z });
      layout.scene.camera = { eye: place(numbers), center: place(numbers.slice(3)) };
    }
    const isNew = !this.plot.on;
    await Plotly.react(this.plot, [...this.drawn.traces, ...this.marker], layout, PLOT_OPTIONS);
    if (isNew) this.listen();
  }

  listen() {
    this.frame.addEventListener("pointermove", (event) => (this.pointer = event), true);
    this.frame.addEventListener("pointerdown", (event) => (this.pressed = event), true);
    this.frame.addEventListener("pointerup", (event) => this.pickOnTheSurface(event), true);
    this.plot.on("plotly_hover", (event) => this.hover(this.cellAt(event)));
    this.plot.on("plotly_unhover", () => this.hover(null));
    this.plot.on("plotly_doubleclick", () => {
      if (!Object.keys(this.zoom).length) return; // then each click picks its point
      clearTimeout(this.waitingClick);
      this.doubled = this.pressed;
      this.onZoom({});
    });
    this.plot.on("plotly_click", (event) => {
      if (this.isTurned) this.hover(this.cellAt(event));
      else if (this.pressed !== this.doubled) this.pickUnlessDoubled(this.cellAt(event));
    });
    this.plot.on("plotly_relayout", (changes) => {
      const zoom = { ...this.zoom };
      if (changes["scene.camera"]) {
        const { eye, center } = changes["scene.camera"];
        const numbers = [eye, center].flatMap(({ x, y, z }) => [x, y, z]);
        zoom.camera = numbers.map((each) => +each.toFixed(3)).join(",");
      }
      for (const direction of ["x", "y"]) {
        if (!Object.keys(changes).some((name) => name.startsWith(`${direction}axis.range`)))
          continue;
        const { range, type } = this.plot.layout[`${direction}axis`];
        zoom[`zoom.${direction}`] = range
          .map((end) => +(type === "log" ? 10 ** end : end).toPrecision(9))
          .join(",");
      }
      if (JSON.stringify(zoom) !== JSON.stringify(this.zoom)) this.onZoom(zoom);
    });
  }

  get isTurned() {
    return "scene" in this.drawn.layout;
  }

  pick(cell) {
    const choices = this.drawn.axes.map(({ name, texts }, axis) => [
      `at.${name}`,
      texts[cell[axis]],
    ]);
    this.onPick(Object.fromEntries(choices));
  }

  // While there is a zoom, a click may be the first half of the double click that resets it.
  pickUnlessDoubled(cell) {
    const drawn = this.drawn;
    if (!Object.keys(this.zoom).length) return this.pick(cell);
    clearTimeout(this.waitingClick);
    this.waitingClick = setTimeout(() => drawn === this.drawn && this.pick(cell), DOUBLE_CLICK);
  }

  // In three dimensions, Plotly misses a quick click and takes a drag for many.
  async pickOnTheSurface(released) {
    const [pressed, drawn] = [this.pressed, this.drawn];
    if (!this.isTurned || !pressed || released.button) return;
    const moved = Math.hypot(released.x - pressed.x, released.y - pressed.y);
    await nextFrame().then(nextFrame); // by when Plotly has found what is under the pointer
    if (moved <= CLICK_PIXELS && this.hovered && drawn === this.drawn) this.pick(this.hovered);
  }

  // Its positions along x and y.
  cellAt({ points: [point] }) {
    if (typeof point.pointIndex === "number" && !this.isTurned) return [point.pointIndex, 0]; // a row
    if (!this.isTurned) return [point.pointIndex[1], point.pointIndex[0]];
    const nearest = (values, place) => {
      const distances = values.map((value) => Math.abs(value - place));
      return distances.indexOf(Math.min(...distances));
    };
    return [
      nearest(this.drawn.axes[0].values, point.x),
      nearest(this.drawn.axes[1].values, point.y),
    ];
  }

  hover(cell) {
    this.hovered = cell;
    if (cell && this.pointer) this.showTip(cell);
    else this.tip.hidden = true;
  }

  showTip(cell) {
    const at = cell[1] * this.drawn.axes[0].texts.length + cell[0];
    const rows = this.drawn.axes.map(({ name, texts }, index) => [name, texts[cell[index]]]);
    for (const { name, values, names, kinds, namesOfKinds } of this.readouts) {
      const text = names?.[values[at]] ?? numberText(values[at]);
      rows.push([name, Number.isNaN(values[at]) ? namesOfKinds[kinds[at]] : text]);
    }
    this.tip.replaceChildren(
      ...rows.flatMap(([name, text]) => [element("span", {}, name), element("b", {}, text)]),
    );
    this.tip.hidden = false;
    const frame = this.frame.getBoundingClientRect();
    const [x, y] = [this.pointer.x - frame.left, this.pointer.y - frame.top];
    this.tip.style.left = `${Math.max(x > frame.width / 2 ? x - 14 - this.tip.offsetWidth : x + 14, 0)}px`;
    this.tip.style.top = `${Math.max(y > frame.height / 2 ? y - 14 - this.tip.offsetHeight : y + 14, 0)}px`;
  }
}
