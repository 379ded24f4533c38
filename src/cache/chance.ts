// Tells whether a function's result may depend on the clock or on chance, directly or through a well-known package.
import type { Code, Hazard } from "../capture/code";
import { hazardOfNode } from "../capture/hazards";
import { parseFunction } from "../capture/prepare";
import { type AnyNode, walk } from "../capture/syntax";
import { dottedName, ValueFlow } from "../capture/value-flow";
import { codeOf, FIRST_SLOT, importOf, isNode, type Node, settled } from "../codec/graph";
import { remember } from "../support/memo";

/**
 * Calls by `dottedName`, with the package's name in front. Watching the clock would not do: these
 * packages also read it when they parse a whole date.
 */
const OF_PACKAGES: [RegExp, Hazard][] = [
  [/^(dayjs|moment(-timezone)?)(\.utc|\.tz)?\(\)$|^moment(-timezone)?\.now\(\)$/, "clock"],
  [
    /^(dayjs|moment(-timezone)?)\b.*\.(fromNow\(…?\)|toNow\(…?\)|calendar\(\)|is(Today|Tomorrow|Yesterday|Before|After)\(\))$/,
    "clock",
  ],
  [/^luxon\b.*\.((now|local|utc|toRelative|toRelativeCalendar)\(\)|diffNow\(…?\))$/, "clock"],
  [
    /^date-fns\b.*\b(\w+ToNow\w*|is(Past|Future|This[A-Z]\w+)|(is|startOf|endOf)(Today|Tomorrow|Yesterday))\(…?\)$/,
    "clock",
  ],
  [/\bTemporal\.Now\.(?!timeZone)|^(lodash(-es)?|underscore)\.now\(\)$|^@js-joda.*\.now\(/, "clock"],
  [
    /^(lodash(-es)?|underscore|es-toolkit|remeda|radash)\b.*\b(shuffle|sample|sampleSize|random|randomInt)\(…?\)$/,
    "random",
  ],
  [
    /^d3(-array|-random)?\.(shuffle|random[A-Z]\w*)\(…?\)$|^mathjs\.(random|randomInt|pickRandom)\(…?\)$/,
    "random",
  ],
  [
    /^simple-statistics\.(shuffle|sample)\w*\(…?\)$|^uuid\.v[1467]\(\)$|^(nanoid\.nanoid|ulid\.ulid|uniqid)\(…?\)$/,
    "random",
  ],
];
const MAY_MATTER =
  /dayjs|moment|luxon|date-fns|temporal|joda|lodash|underscore|toolkit|remeda|radash|\bd3\b|mathjs|statistics|uuid|nanoid|ulid|uniqid/i;

/** The name of a package, and of the function that a file of it is, as in `lodash.shuffle`. */
function nameOfModule(module: string): string {
  const [, name, rest] = /^(?:.*node_modules\/)?((?:@[^/]+\/)?[^/]+)(.*)$/.exec(module) ?? ["", module, ""];
  const file = /(\w+)(\.[cm]?js)?$/.exec(rest)?.[1];
  return file && /^(lodash|date-fns|uuid)/.test(name) && !/^(index|lodash)$/.test(file)
    ? `${name}.${file}`
    : name;
}

/** What a function's captured names stand for, where that is a module or a part of one. */
function importsOf(node: Node): Map<string, string> {
  const names = new Map<string, string>();
  codeOf(node).slots.forEach(({ name, holder }, at) => {
    let value = settled(node.fields[FIRST_SLOT + at]);
    if (isNode(value) && value.tag === "box") value = settled(value.fields[0]);
    if (!isNode(value) || value.tag !== "import") return;
    const { module, path } = importOf(value);
    names.set(holder ? `${holder}.${name}` : name, [nameOfModule(module), ...path].filter(Boolean).join("."));
  });
  return names;
}

function find({ text }: Code, imports: Map<string, string>): Hazard[] {
  const { program } = parseFunction(text);
  const flow = new ValueFlow(program);
  const inFull = (node: AnyNode): string => {
    const name = dottedName(node);
    const [first, second] = /^([\w$]*)(\.[\w$]+)?/.exec(name)!.slice(0, 2);
    const head = imports.has(first) ? first : second;
    return (imports.get(head) ?? head) + name.slice(head.length);
  };
  const found = new Set<Hazard>();
  walk(program, (node, ancestors) => {
    const parent = ancestors.at(-1);
    if (
      node.type === "VariableDeclarator" &&
      node.init &&
      /require|\$load_|import/.test(text.slice(node.init.start, node.init.start + 20))
    ) {
      const module = /["']([^"']+)["']/.exec(text.slice(node.init.start - 1, node.init.end))?.[1];
      for (const [local, member] of module ? boundBy(node.id) : [])
        imports.set(local, nameOfModule(module!) + member);
    }
    const name = node.type === "CallExpression" ? inFull(node).replace(/\.default\b/, "") : "";
    const hazard = hazardOfNode(node) ?? OF_PACKAGES.find(([pattern]) => pattern.test(name))?.[1];
    if (hazard !== "clock" && hazard !== "random") return;
    const isCalled = parent?.type === "CallExpression" && parent.callee === node;
    if (hazard === "random" || !flow.isOnlyLogged(isCalled ? parent : node)) found.add(hazard);
  });
  return [...found];
}

/** The variables of `x` or `{ a, b: c }`, each with the member that it takes. */
function boundBy(pattern: AnyNode): [string, string][] {
  if (pattern.type !== "ObjectPattern") return [[dottedName(pattern), ""]];
  return pattern.properties.flatMap((each) =>
    each.type === "Property"
      ? [[dottedName(each.value), `.${dottedName(each.key)}`] as [string, string]]
      : [],
  );
}

const known = new WeakMap<Code, Map<string, Hazard[]>>();

/** The hazards of a function of the user's. A time that it only prints is none. */
export function hazardsOfFunction(node: Node): Hazard[] {
  const code = codeOf(node);
  const imports = importsOf(node);
  if (!code.hazards.includes("clock") && !MAY_MATTER.test([...imports.values(), ...code.loads].join()))
    return code.hazards;
  return remember(
    remember(known, code, () => new Map()),
    [...imports].join(),
    () => [...code.hazards.filter((hazard) => hazard !== "clock"), ...find(code, imports)],
  );
}
