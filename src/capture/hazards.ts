import type { Hazard } from "./code";
import type { AnyNode } from "./syntax";

const BY_NAME: [RegExp, Hazard][] = [
  [/^Math\.random$|(^|\.)(random(UUID|Bytes|Int|Fill|FillSync)|getRandomValues)$/, "random"],
  [/^(Date\.now|performance\.now|process\.hrtime|process\.uptime)$/, "clock"],
  [/(^|\.)(readFile|readdir|opendir|readlink|l?stat|exists|glob)Sync$/, "files"],
  [/(^|\.)(readFile|readdir|opendir|createReadStream)$/, "files"],
  [/^process\.env$/, "environment"],
];

/** The hazard of using something by this name, such as `Math.random` or `fs.readFileSync`. */
export function hazardOfName(name: string): Hazard | undefined {
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1];
}

export function hazardOfNode(node: AnyNode): Hazard | undefined {
  if (node.type === "MemberExpression" && !node.computed && node.property.type === "Identifier") {
    const owner = node.object.type === "Identifier" ? node.object.name : "";
    return hazardOfName(`${owner}.${node.property.name}`);
  }
  if (
    (node.type === "NewExpression" || node.type === "CallExpression") &&
    node.callee.type === "Identifier"
  ) {
    if (node.callee.name === "Date" && node.arguments.length === 0) return "clock";
    return node.callee.name === "eval" ? "eval" : hazardOfName(node.callee.name);
  }
  return undefined;
}
