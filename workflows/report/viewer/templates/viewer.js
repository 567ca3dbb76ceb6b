"use strict";
// The whole state of a view is in the address. Names only ever go in as text nodes.
(() => {
  const part = (id) => document.getElementById(id);
  const data = JSON.parse(part("data").textContent);
  const { saved } = data;
  const ZOOMS = [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 3, 4, 6, 8, 12, 16, 32];
  const NUMBERS = { zoom: 0, x: 0.5, y: 0.5, shown: 1, other: 0, wipe: 0.5, errors: 0 };
  const make = (tag, properties = {}, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const digits = (value, count) => String(Number(value.toPrecision(count)));

  let state, panes = [], views = [], loadedFor, cache = new Map(), writing;
  const image = () => data.images.find((one) => one.name === state.image);
  const curves = () => data.curves[image().split];

  function read(text) {
    const given = new URLSearchParams(text);
    const among = (key, choices) => (choices.includes(given.get(key)) ? given.get(key) : choices[0]);
    state = {
      image: among("image", data.images.map((one) => one.name)),
      by: among("by", data.measures),
      at: given.get("at") ?? "0.5",
      mode: among("mode", ["side", "flip", "wipe"]),
      map: among("map", Object.keys(data.maps)),
    };
    for (const [key, usual] of Object.entries(NUMBERS)) state[key] = Number.isFinite(parseFloat(given.get(key))) ? parseFloat(given.get(key)) : usual;
    const ids = curves().map((one) => one.id).filter((id) => !saved || Object.hasOwn(saved.panes, id));
    state.curves = given.getAll("curve").filter((id) => ids.includes(id));
    if (!state.curves.length) state.curves = [...new Set([ids[0], ids.at(-1)])].filter(Boolean);
  }

  function address() {
    const { curves: chosen, ...rest } = state;
    const pairs = Object.entries(rest).map(([key, value]) => [key, typeof value === "number" ? digits(value, 6) : value]);
    return String(new URLSearchParams([...pairs, ...chosen.map((id) => ["curve", id])]));
  }

  async function ask(name, query) {
    const key = `${name}?${new URLSearchParams(query)}`;
    if (!cache.has(key)) {
      cache.set(key, fetch(key).then(async (response) => {
        if (!response.ok) throw new Error(await response.text());
        return name === "facts" ? response.json() : createImageBitmap(await response.blob(), { colorSpaceConversion: "none" });
      }));
      cache.get(key).catch(() => cache.delete(key));
      if (cache.size > 60) cache.delete(cache.keys().next().value);
    }
    return cache.get(key);
  }

  async function inline(source) {
    const picture = make("img", { src: source });
    await picture.decode();
    return picture;
  }

  async function fill(pane) {
    const { image: name, by, at, map, errors } = state;
    const wish = { image: name, curve: pane.id, by, at };
    try {
      if (pane.id === null) {
        pane.picture = await (saved ? inline(saved.original) : ask("original", { image: name, grey: pane.grey ? "1" : "" }));
      } else if (saved) {
        const own = saved.panes[pane.id];
        if (own.error) throw new Error(own.error);
        [pane.facts, pane.picture] = [own.facts, await inline(errors ? own.map : own.picture)];
      } else {
        pane.facts = await ask("facts", wish);
        pane.picture = await ask("picture", { ...wish, map: errors ? map : "" });
      }
    } catch (error) {
      pane.error = error instanceof TypeError ? "The viewer has stopped. Start “evalpipe view” again." : error.message;
    }
    if (panes.includes(pane)) layOut();
  }

  function load() {
    const key = JSON.stringify([state.image, state.by, state.at, state.curves, state.errors && state.map]);
    if (key === loadedFor) return;
    loadedFor = key;
    const chosen = state.curves.map((id) => curves().find((one) => one.id === id));
    const grey = chosen.length > 0 && chosen.every((one) => one.grey);
    panes = [{ id: null, name: grey ? "original, as coded in grey" : "original", grey }, ...chosen.map((one) => ({ ...one }))];
    panes.forEach(fill);
  }

  function caption(index) {
    const { name, color, facts, error, picture, id } = panes[index];
    const lines = [];
    if (id === null) lines.push(`${image().width}×${image().height}`);
    if (facts) {
      const size = `${facts.bytes.toLocaleString("en")} bytes${facts.estimated ? " (estimated)" : ""}, ${digits(facts.bpp, 4)} bpp`;
      lines.push([facts.setting, size, facts.source].filter(Boolean).join(" · "));
      lines.push(Object.entries(facts.scores).map(([metric, score]) => `${metric} ${digits(score, 4)}`).join(" · "));
    }
    const doubts = [error, ...(facts?.notes ?? []), picture || error ? "" : "working…"].filter(Boolean).join("; ");
    const dot = make("b", { textContent: "● " });
    dot.style.color = color ?? "#fff";
    const title = make("b", { textContent: `${index}  ${name} ` });
    const doubt = make("i", { className: "doubt", textContent: doubts });
    return make("div", {}, dot, title, doubt, ...lines.map((textContent) => make("span", { textContent })));
  }

  // Device pixels for each of the picture's. From 1 up it is whole, so that no pixel is blurred or of another size.
  function zoom() {
    const { width, height } = views[0].canvas;
    const fitting = Math.min(width / image().width, height / image().height);
    return state.zoom > 0 ? (state.zoom >= 1 ? Math.round(state.zoom) : state.zoom) : fitting >= 1 ? Math.floor(fitting) : fitting;
  }

  function paint() {
    for (const { canvas } of views) {
      const box = canvas.parentNode.getBoundingClientRect();
      [canvas.width, canvas.height] = [box.width, box.height].map((side) => Math.max(Math.floor(side * devicePixelRatio), 1));
      Object.assign(canvas.style, { width: `${canvas.width / devicePixelRatio}px`, height: `${canvas.height / devicePixelRatio}px` });
    }
    const scale = zoom();
    const [width, height] = [image().width * scale, image().height * scale];
    for (const { canvas, indices } of views) {
      const context = canvas.getContext("2d");
      const [left, top] = [canvas.width / 2 - state.x * width, canvas.height / 2 - state.y * height].map(Math.round);
      const cut = Math.round(state.wipe * canvas.width);
      Object.assign(context, { imageSmoothingEnabled: scale < 1, imageSmoothingQuality: "high", fillStyle: "#fff" });
      indices.forEach((index, turn) => {
        if (turn) context.clearRect(cut, 0, canvas.width, canvas.height);
        context.save();
        context.rect(turn ? cut : 0, 0, canvas.width, canvas.height);
        context.clip();
        context.beginPath();
        if (panes[index].picture) context.drawImage(panes[index].picture, left, top, width, height);
        context.restore();
        if (turn) context.fillRect(cut - 1, 0, 2, canvas.height);
      });
    }
    part("zoom").textContent = scale >= 1 ? `${scale}:1, pixel-exact` : `${Math.round(100 * scale)} %, smoothed`;
    clearTimeout(writing);
    writing = setTimeout(() => history.replaceState(null, "", `#${address()}`), 80);
  }

  function zoomBy(steps, event) {
    const before = zoom();
    const after = (steps > 0 ? ZOOMS.find((one) => one > before) : ZOOMS.findLast((one) => one < before)) ?? before;
    if (event) {
      const box = event.target.getBoundingClientRect();
      const moved = (1 / before - 1 / after) * devicePixelRatio;
      state.x += (moved * (event.clientX - box.left - box.width / 2)) / image().width;
      state.y += (moved * (event.clientY - box.top - box.height / 2)) / image().height;
    }
    state.zoom = after;
    pan(0, 0);
  }

  function pan(right, down) {
    state.x = clamp(state.x - right / zoom() / image().width, 0, 1);
    state.y = clamp(state.y - down / zoom() / image().height, 0, 1);
    paint();
  }

  function newView() {
    const [canvas, figcaption] = [make("canvas"), make("figcaption")];
    const across = (event) => (event.clientX - canvas.getBoundingClientRect().left) / canvas.clientWidth;
    const onCut = (event) => state.mode === "wipe" && Math.abs(across(event) - state.wipe) * canvas.clientWidth < 14;
    let held = null;
    canvas.onpointerdown = (event) => { held = { cut: onCut(event), last: event }; canvas.setPointerCapture(event.pointerId); };
    canvas.onpointerup = canvas.onpointercancel = () => { held = null; };
    canvas.onpointermove = (event) => {
      canvas.style.cursor = held?.cut || (!held && onCut(event)) ? "ew-resize" : "";
      if (!held) return;
      if (held.cut) state.wipe = clamp(across(event), 0, 1);
      pan(...["clientX", "clientY"].map((axis) => (held.cut ? 0 : (event[axis] - held.last[axis]) * devicePixelRatio)));
      held.last = event;
    };
    canvas.addEventListener("wheel", (event) => { event.preventDefault(); zoomBy(-event.deltaY, event); }, { passive: false });
    return { canvas, figcaption, figure: make("figure", {}, make("div", { className: "window" }, canvas), figcaption) };
  }

  function layOut() {
    for (const key of ["shown", "other"]) state[key] = clamp(Math.round(state[key]), 0, panes.length - 1);
    const groups = { side: panes.map((_, index) => [index]), flip: [[state.shown]], wipe: [[state.other, state.shown]] }[state.mode];
    if (views.length !== groups.length) {
      views = groups.map(newView);
      part("stage").replaceChildren(...views.map((view) => view.figure));
      part("stage").style.gridTemplateColumns = `repeat(${groups.length > 3 ? Math.ceil(Math.sqrt(groups.length)) : groups.length}, minmax(0, 1fr))`;
    }
    groups.forEach((indices, place) => {
      views[place].indices = indices;
      views[place].figcaption.replaceChildren(...indices.map(caption));
    });
    part("stage").ariaBusy = panes.some((pane) => !pane.picture && !pane.error);
    paint();
  }

  function update(changes = {}) {
    Object.assign(state, changes);
    const ids = curves().map((one) => one.id);
    state.curves = state.curves.filter((id) => ids.includes(id));
    for (const key of ["image", "by", "at", "map"]) Object.assign(part(key), { value: state[key], disabled: Boolean(saved) });
    part("errors").checked = Boolean(state.errors);
    part("scale").textContent = state.errors ? `Error: black is none, pale yellow ${data.maps[state.map]} or more${state.map === "difference" ? " of 255" : ""}.` : "";
    for (const button of part("modes").children) button.ariaPressed = button.value === state.mode;
    part("curves").replaceChildren(...curves().filter((one) => !saved || Object.hasOwn(saved.panes, one.id)).map(({ id, name }) => {
      const onchange = (event) => update({ curves: event.target.checked ? [...state.curves, id] : state.curves.filter((one) => one !== id) });
      return make("label", {}, make("input", { type: "checkbox", checked: state.curves.includes(id), onchange }), name);
    }));
    load();
    layOut();
  }

  function stepImage(steps) {
    const count = data.images.length;
    update({ image: data.images[(data.images.indexOf(image()) + steps + count) % count].name });
  }

  function stepAim(sign) {
    const at = Number(state.at);
    const step = state.by === "bpp" ? at * (1.25 ** sign - 1) : at > 0.8 && at < 1 ? (1 - at) * (1 - 0.8 ** sign) : sign * Math.max(0.04 * Math.abs(at), 0.01);
    if (!saved) update({ at: digits(at + step, 4) });
  }

  const swap = () => update({ shown: state.other, other: state.shown, mode: state.mode === "side" ? "flip" : state.mode });
  const KEYS = {
    s: () => update({ mode: "side" }), f: () => update({ mode: "flip" }), w: () => update({ mode: "wipe" }),
    " ": swap, o: () => update({ other: (state.other + 1) % panes.length }), e: () => update({ errors: 1 - state.errors }),
    "+": () => zoomBy(1), "=": () => zoomBy(1), "-": () => zoomBy(-1), z: () => update({ zoom: 1 }), x: () => update({ zoom: 0, x: 0.5, y: 0.5 }),
    ArrowLeft: () => pan(64, 0), ArrowRight: () => pan(-64, 0), ArrowUp: () => pan(0, 64), ArrowDown: () => pan(0, -64),
    n: () => stepImage(1), p: () => stepImage(-1), "[": () => stepAim(-1), "]": () => stepAim(1),
  };
  document.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, input[type=number]")) return;
    if (event.key === " " && event.target.matches(":is(button, input):focus-visible")) return;
    if (/^\d$/.test(event.key) && event.key < panes.length && Number(event.key) !== state.shown) {
      update({ shown: Number(event.key), other: state.mode === "wipe" ? state.other : state.shown, mode: state.mode === "side" ? "flip" : state.mode });
    } else if (Object.hasOwn(KEYS, event.key)) {
      event.preventDefault();
      KEYS[event.key]();
    }
  };

  for (const [id, names] of [["image", data.images.map((one) => one.name)], ["by", data.measures], ["map", Object.keys(data.maps)]]) {
    part(id).append(...names.map((name) => new Option(name, name)));
  }
  for (const key of ["image", "at", "map"]) part(key).onchange = (event) => { event.target.blur(); update({ [key]: event.target.value }); };
  // The new measure starts at what the picture in view has of it.
  part("by").onchange = ({ target }) => {
    const facts = (panes[state.shown].facts ? panes[state.shown] : panes.find((pane) => pane.facts))?.facts;
    const at = target.value === "bpp" ? facts?.bpp : facts?.scores[target.value];
    target.blur();
    update({ by: target.value, at: at === undefined ? state.at : digits(at, 4) });
  };
  part("errors").onchange = KEYS.e;
  part("modes").onclick = (event) => event.target.value && update({ mode: event.target.value });
  for (const [id, key] of [["in", "+"], ["out", "-"], ["exact", "z"], ["fit", "x"]]) part(id).onclick = KEYS[key];
  if (!saved) {
    part("save").onclick = () => {
      const query = new URLSearchParams(address());
      query.set("state", address());
      query.set("grey", panes[0].grey ? "1" : "");
      make("a", { href: `saved?${query}`, download: `${state.image}_${state.by}_${state.at}.html` }).click();
    };
  }
  onhashchange = () => { read(location.hash.slice(1) || saved?.state || ""); update(); };
  onresize = paint;
  onhashchange();
})();
