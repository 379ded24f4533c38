// Small packages that keep something of the values that they are given, each in other places.
import { project } from "../helpers/folders";

const CURRENT = `let current, shown = null, framed, lastKey, lastSize, seen = new WeakSet();
  const state = { active: null }, bare = {};
  const context = () => { let inner; return { enter: (v) => { inner = v; }, isIn: (v) => v === inner }; };
  exports.pick = (v) => { current = v; };
  exports.isPicked = (v) => v === current;
  exports.show = (v) => { shown = v; };
  exports.shown = () => shown;
  let chosen, held;
  exports.hold = (v) => { held = v; };
  exports.isHeld = (v) => { const now = held; return Object.is(now, v); };
  exports.leader = null;
  exports.lead = (v) => { exports.leader = v; };
  const groups = new Map(), clubs = new Map();
  exports.tag = (v, name) => { if (!groups.has(name)) groups.set(name, new WeakSet()); return groups.get(name).add(v), v; };
  exports.isTagged = (v, name) => groups.get(name)?.has(v);
  exports.join = (v, name) => { if (!clubs.has(name)) clubs.set(name, new Set()); return clubs.get(name).add(v), v; };
  exports.hasJoined = (v, name) => clubs.get(name)?.has(v);
  exports.choose = (v) => (chosen = v);
  exports.chosen = () => (state.isOff && state.other) || chosen;
  exports.frame = (v) => { framed = { target: v }; };
  exports.isFramed = (v) => framed?.target === v;
  exports.activate = (v) => { state.active = v; };
  exports.isActive = (v) => state.active === v;
  exports.focus = (v) => { bare.focused = v; };
  exports.isFocused = (v) => bare.focused === v;
  exports.stage = new (class Stage { #star; cast(v) { this.#star = v; } isStar(v) { return this.#star === v; } })();
  exports.one = context();
  exports.two = context();
  exports.size = (v) => { if (v !== lastKey) { lastKey = v; lastSize = Object.keys(v).length; } return lastSize; };
  exports.forget = () => { seen = new WeakSet(); };
  exports.see = (v) => (seen.add(v), v);
  exports.saw = (v) => seen.has(v);`;

const REGISTRY = `const named = new Map([["none", { own: true }]]), stack = [], byKey = {}, wrapped = [], made = new Map(), guests = new Set();
  exports.put = (name, v) => { named.set(name, v); };
  exports.got = (name) => named.get(name);
  exports.enter = (v) => { stack.push(v); };
  exports.leave = () => { stack.pop(); };
  exports.top = () => stack[stack.length - 1];
  exports.file = (key, v) => { byKey[key] = v; };
  exports.filed = (key) => byKey[key];
  exports.wrap = (v) => { wrapped.push({ target: v }); };
  exports.wrapped = () => wrapped[0]?.target;
  exports.zone = (name) => { if (!made.has(name)) made.set(name, parse(name)); return made.get(name); };
  const parse = (name) => ({ name });
  exports.admit = (v) => { if (!guests.has(v)) guests.add(v); };
  exports.headcount = () => guests.size;`;

const PACKAGES = {
  registry: REGISTRY,
  stocked: REGISTRY,
  bundle: `${CURRENT}\n/*${" ".repeat(3e6)}*/`,
  buckets: `const hashes = new WeakMap(); let last = 0;
    exports.hash = (v) => { if (!hashes.has(v)) hashes.set(v, ++last); return hashes.get(v); };
    exports.bucketOf = (v) => exports.hash(v) % 1;`,
  current: CURRENT,
  prepared: CURRENT,
  hidden: `const bound = (marks) => ({ mark: function (v) { this.add(v); return v; }.bind(marks), has: marks.has.bind(marks) });
    const same = (a, b) => a === b, of = new WeakMap();
    exports.weak = bound(new WeakSet());
    exports.strong = bound(new Set());
    [exports.end, exports.isEnd] = [{ end: true }].flatMap((end) => [((v) => v).bind(null, end), same.bind(null, end)]);
    exports.proxy = new Proxy({}, ((marks) => ({ get: (_, key) => (v) => (key === "mark" ? (marks.add(v), v) : marks.has(v)) }))(new WeakSet()));
    exports.registry = new (class Registry {
      constructor() { of.set(this, { marks: new WeakSet() }); }
      mark(v) { of.get(this).marks.add(v); return v; }
      has(v) { return of.get(this).marks.has(v); }
    })();`,
  data: `const make = (length) => Array.from({ length }, (_, id) => ({ id, at: { x: id } }));
    const CITIES = make(3000), BY_NAME = new Map(make(3000).map((each) => ["n" + each.id, each]));
    const channels = Array.from({ length: 3000 }, () => new WeakSet());
    exports.LEVELS = [{ rank: 0 }, { rank: 1 }];
    exports.COLOURS = { red: { hue: 0 } };
    exports.cities = () => CITIES;
    exports.rankOf = (v) => CITIES.indexOf(v);
    const TOWNS = make(3000);
    exports.towns = () => TOWNS;
    exports.placeOf = (v) => { for (let at = 0; at < 3000; at++) if (TOWNS[at] === v) return at; };
    exports.named = (name) => BY_NAME.get(name);
    exports.tune = (v) => (channels[2999].add(v), v);
    exports.isTuned = (v) => channels[2999].has(v);`,
  vast: `const ROWS = Array.from({ length: 50_001 }, (_, id) => ({ id }));
    exports.rows = () => ROWS;
    exports.rankOf = (v) => ROWS.indexOf(v);`,
  table: `exports.rows = Array.from({ length: 50_001 }, (_, id) => ({ id }));`,
  memo: `const sizes = new WeakMap(), keys = new WeakMap();
    let late;
    exports.size = (v) => { if (!sizes.has(v)) sizes.set(v, [Object.keys(v).length]); return sizes.get(v)[0]; };
    exports.keys = (v) => { if (!keys.has(v)) keys.set(v, Object.keys(v)); return keys.get(v); };
    const sockets = new WeakMap();
    exports.socket = (v) => { if (!sockets.has(v)) sockets.set(v, open(v)); return sockets.get(v).size; };
    const open = (v) => ({ size: Object.keys(v).length, socket: new (require("net").Socket)() });
    exports.late = (v) => { late ??= new WeakMap(); if (!late.has(v)) late.set(v, [Object.keys(v).length]); return late.get(v)[0]; };`,
  serial: `const hashes = new WeakMap(); let last = 0;
    exports.hash = (v) => { if (!hashes.has(v)) hashes.set(v, ++last); return hashes.get(v); };`,
  noting: `const labels = new WeakMap(), metas = new WeakMap();
    exports.label = (v, label) => (labels.set(v, label), v);
    exports.labelOf = (v) => labels.get(v);
    exports.meta = (v) => { if (!metas.has(v)) metas.set(v, {}); return metas.get(v); };`,
};

export const newProject = () =>
  project(
    Object.fromEntries(
      Object.entries(PACKAGES).map(([name, text]) => [`node_modules/${name}/index.js`, text]),
    ),
  );
