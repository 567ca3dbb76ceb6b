"use strict";
// Draws the R/D plots. Names only ever go in as text nodes.
(() => {
  const part = (name) => document.getElementById(`rd-${name}`);
  const data = JSON.parse(part("data").textContent);
  const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [580, 400, 62, 566, 26, 356];
  const choices = data.splits.flatMap((split) => split.images.map((image) => ({ split, image })));
  const switched = new Map();
  const viewer = document.querySelector('nav a[href="pictures"]');

  function add(parent, tag, attributes = {}, text = "") {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    parent.append(element);
    return element;
  }

  const tidy = (value) => String(Number(value.toPrecision(10))).replace("-", "−");
  const stroke = (series) => ({ stroke: series.color, "stroke-width": 1.6, "stroke-dasharray": series.dashes.map((length) => 1.6 * length).join(" ") || "none" });

  function evenTicks(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 7));
    const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 8);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
  }

  function scale(values, from, to, logarithmic) {
    const forth = logarithmic ? Math.log10 : (value) => value;
    const [least, most] = [Math.min(...values), Math.max(...values)].map(forth);
    const margin = 0.03 * (most - least) || 0.05 * Math.abs(least) || 1;
    const [low, high] = [least - margin, most + margin];
    let ticks = logarithmic ? evenTicks(10 ** low, 10 ** high) : evenTicks(low, high);
    if (logarithmic && high - low > 1) {
      ticks = [];
      for (let power = Math.floor(low); power <= high; power++) ticks.push(...(high - low > 4 ? [1] : [1, 2, 5]).map((factor) => factor * 10 ** power));
      ticks = ticks.filter((tick) => low <= forth(tick) && forth(tick) <= high);
    }
    return { ticks, at: (value) => from + ((to - from) * (forth(value) - low)) / (high - low) };
  }

  function followPointer(svg, dots) {
    const ring = add(svg, "circle", { r: 6, fill: "none", stroke: "#1c2430", visibility: "hidden" });
    const tip = part("tip");
    const hide = () => { tip.hidden = true; ring.setAttribute("visibility", "hidden"); };
    svg.onpointerleave = hide;
    const nearestTo = (event) => {
      const place = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      const distance = (dot) => Math.hypot(dot.x - place.x, dot.y - place.y);
      const nearest = dots.reduce((best, dot) => (distance(dot) < distance(best) ? dot : best));
      return distance(nearest) > 40 ? null : nearest;
    };
    svg.onclick = (event) => {
      const dot = viewer && nearestTo(event);
      if (dot) location.href = `${viewer.href}#${dot.view}`;
    };
    svg.onpointermove = svg.onpointerdown = (event) => {
      const nearest = nearestTo(event);
      svg.style.cursor = viewer && nearest ? "pointer" : "";
      if (!nearest) return hide();
      for (const [name, value] of [["cx", nearest.x], ["cy", nearest.y], ["visibility", "visible"]]) ring.setAttribute(name, value);
      tip.textContent = nearest.text;
      tip.hidden = false;
      tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, document.documentElement.clientWidth - tip.offsetWidth))}px`;
      tip.style.top = `${event.clientY - tip.offsetHeight - 10}px`;
    };
  }

  // `x` and `y` each name a field of the points and give a title; `zero` puts 0 on that axis.
  function chart(holder, title, lines, x, y) {
    holder.replaceChildren();
    const svg = add(holder, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${y.title} against ${x.title}`, "font-family": "Helvetica, Arial, sans-serif", "font-size": 13, fill: "#1c2430" });
    const label = (text, attributes) => add(svg, "text", { "text-anchor": "middle", ...attributes }, text);
    lines = lines.map(({ series, points }) => ({ series, points: points.filter((point) => point[x.field] !== null && point[y.field] !== null) }));
    const all = lines.flatMap((line) => line.points);
    if (!all.length) return label("Nothing to draw for this image and metric.", { x: WIDTH / 2, y: HEIGHT / 2, fill: "#5b6675" });
    const values = (axis) => [...all.map((point) => point[axis.field]), ...(axis.zero ? [0] : [])];
    const [across, up] = [scale(values(x), LEFT, RIGHT, x.logarithmic), scale(values(y), BOTTOM, TOP, false)];
    for (const tick of across.ticks) {
      add(svg, "path", { d: `M${across.at(tick)} ${TOP}V${BOTTOM}`, stroke: "#e3e7ec" });
      label(tidy(tick), { x: across.at(tick), y: BOTTOM + 17 });
    }
    for (const tick of up.ticks) {
      add(svg, "path", { d: `M${LEFT} ${up.at(tick)}H${RIGHT}`, stroke: y.zero && tick === 0 ? "#1c2430" : "#e3e7ec" });
      label(tidy(tick), { x: LEFT - 6, y: up.at(tick) + 4, "text-anchor": "end" });
    }
    add(svg, "path", { d: `M${LEFT} ${TOP}V${BOTTOM}H${RIGHT}`, stroke: "#5b6675", fill: "none" });
    label(title, { x: (LEFT + RIGHT) / 2, y: 15, "font-weight": "bold" });
    label(x.title, { x: (LEFT + RIGHT) / 2, y: HEIGHT - 6 });
    label(y.title, { transform: `translate(13 ${(TOP + BOTTOM) / 2}) rotate(-90)` });
    const dots = lines.flatMap(({ series, points }) => {
      const own = points.map((point) => ({ x: across.at(point[x.field]), y: up.at(point[y.field]), text: point.text, view: point.view }));
      add(svg, "polyline", { points: own.map((dot) => `${dot.x},${dot.y}`).join(" "), fill: "none", ...stroke(series) });
      for (const dot of own) add(svg, "circle", { class: "point", cx: dot.x, cy: dot.y, r: 2.6, fill: series.color });
      return own;
    });
    followPointer(svg, dots);
  }

  function current() {
    const { split, image } = choices[part("image").selectedIndex];
    const metric = data.metrics[part("metric").selectedIndex];
    const lines = split.series.flatMap((series, index) => {
      if (!Object.hasOwn(series.roles, metric.name)) return [];
      const { bpp, of: { [metric.name]: [qualities, differences] } } = image.curves[index];
      const points = bpp.map((rate, place) => {
        const [quality, difference] = [qualities[place], differences[place]];
        const against = difference === null ? "" : `\n${difference > 0 ? "+" : ""}${tidy(difference)} % rate against ${data.anchor}`;
        const curves = [...new Set([series.id, split.series[0].id])].map((id) => ["curve", id]);
        const view = new URLSearchParams([["image", image.name], ["by", "bpp"], ["at", rate], ...curves]);
        return { rate, quality, difference, view, text: `${series.name}\n${rate} bpp\n${metric.title}: ${quality}${against}` };
      });
      return [{ series, points, on: switched.get(series) ?? series.on.includes(metric.name) }];
    });
    return { image, metric, lines };
  }

  function drawCharts() {
    const { image, metric, lines } = current();
    const shown = lines.filter((line) => line.on);
    const quality = { field: "quality", title: metric.title };
    const logarithmic = part("log").checked;
    chart(part("curves"), image.name, shown, { field: "rate", title: "rate, bpp", logarithmic }, quality);
    chart(part("differences"), image.name, shown, quality, { field: "difference", title: "rate difference, %", zero: true });
  }

  function draw() {
    const { metric, lines } = current();
    part("legend").replaceChildren(...lines.map(({ series, on }) => {
      const item = document.createElement("label");
      const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: on });
      box.onchange = () => { switched.set(series, box.checked); drawCharts(); };
      item.append(box);
      add(add(item, "svg", { width: 28, height: 8 }), "path", { d: "M0 4H28", ...stroke(series), "stroke-width": 2.5 });
      item.append([series.name, series.roles[metric.name]].filter(Boolean).join(", "));
      return item;
    }));
    drawCharts();
  }

  function save() {
    const { image, metric, lines } = current();
    const shown = lines.filter((line) => line.on);
    const svg = part("curves").firstChild.cloneNode(true);
    shown.forEach(({ series }, row) => {
      add(svg, "path", { d: `M${LEFT} ${HEIGHT + 14 + 18 * row}h28`, ...stroke(series) });
      add(svg, "text", { x: LEFT + 36, y: HEIGHT + 18 + 18 * row }, series.name);
    });
    svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT + 10 + 18 * shown.length}`);
    const href = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(svg).toWellFormed())}`;
    Object.assign(document.createElement("a"), { href, download: `${image.name}_${metric.name}.svg` }).click();
  }

  for (const split of data.splits) {
    const group = Object.assign(document.createElement("optgroup"), { label: split.name });
    group.append(...split.images.map((image) => new Option(image.name)));
    part("image").append(group);
  }
  part("metric").append(...data.metrics.map((metric) => new Option(metric.name)));
  part("controls").onchange = draw;
  part("hint").textContent = viewer ? "Click a point to see its picture." : "With “evalpipe view”, a click on a point shows its picture.";
  part("save").onclick = save;
  draw();
})();
