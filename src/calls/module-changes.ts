// Statements that change a module outside `setup`: in the kernel, or in an app on whichever worker runs that.
import { isBuiltin } from "node:module";
import path from "node:path";
import { isNamedSetting } from "../capture/call-form";
import type { Code } from "../capture/code";
import { parseScript } from "../capture/declarations";
import { type Verdict, verdictOn } from "../capture/effects/keeping";
import { importerOf } from "../capture/imports";
import { findPackage, neededBy } from "../capture/packages";
import { cellScripts, offsetAt, positionAt, type Script, scriptNamed } from "../capture/scripts";
import type { Place } from "../capture/site";
import type { Statement } from "../capture/statements";
import { surveyAll } from "../capture/surveys";
import { nodesAround } from "../capture/syntax";
import { type Graph, importOf } from "../codec/graph";
import { modulesOf } from "../codec/held";
import { shorten } from "../model/format";
import { describePlace } from "../model/traceback";
import { isPackageFile } from "../support/places";
import { frameAt } from "../traceback/frames";
import { packagesOf } from "./reach";

/** Of all cells, and of the scripts of a call. */
export function surveyFor(codes: Code[], site: Script | undefined): ReturnType<typeof surveyAll> {
  const files = codes.filter(({ script }) => !isPackageFile(script)).map(({ script }) => scriptNamed(script));
  return surveyAll([...files, site]);
}

export function isIn(codes: Code[], { script, offset }: Statement): boolean {
  return codes.some(
    (code) =>
      code.script === script.name &&
      offset >= offsetAt(script, code) &&
      offset < offsetAt(script, code) + code.text.length,
  );
}

export function quote({ script, offset }: Statement): string {
  const frame = frameAt({ script, functionName: "", ...positionAt(script, offset) });
  const { lines, firstLine, column } = frame.excerpt!;
  const line = lines[frame.line - firstLine];
  const start = line.slice(0, column - 1).replace(/\(+$/, "").length;
  let [end, depth] = [start, 0];
  for (; end < line.length && (depth > 0 || !";,)]}".includes(line[end])); end++)
    depth += Number("([{".includes(line[end])) - Number(")]}".includes(line[end]));
  return `\`${shorten(line.slice(start, end).trim(), 80)}\` (${describePlace(frame)})`;
}

/** A call in a function may be made at any later point of its script. */
function isAtTop(place: Place): boolean {
  const program = parseScript(place.script)?.program;
  const around = program ? nodesAround(program, offsetAt(place.script, place)) : [];
  return !around.some(({ type, start }) => type.includes("Function") && start > 1);
}

/** Whether a statement changes a module that a snapshot uses. */
function testOfUse(
  graph: Graph,
  judge: (statement: Statement) => Verdict,
): (statement: Statement) => boolean {
  const packages = packagesOf(graph);
  const imported = new Set([...modulesOf(graph.named)].map(({ version }) => version.witnesses[0]));
  const nodeModules = graph.named.filter(({ tag }) => tag === "import").map((node) => importOf(node).module);
  return (statement) => {
    const { specifier, script, path: route, isAdditive, call } = statement;
    if (!specifier) return false;
    if (isBuiltin(specifier))
      return (
        !isAdditive &&
        (!call || isNamedSetting(call)) &&
        route[0] !== "env" &&
        !/^[a-z]+Sync$/.test(route.at(-1) ?? "") &&
        nodeModules.includes(specifier.replace(/^node:/, ""))
      );
    const found = findPackage(specifier, importerOf(script.name));
    if (!found?.isInstalled) return false;
    if (packages.has(path.join(found.dir, "package.json"))) return judge(statement).changes;
    // A package that is loaded for no name of its own is a plug-in, of one that it depends on.
    return (
      !call &&
      route.length === 0 &&
      neededBy(found.dir).some((dir) => imported.has(path.join(dir, "package.json")))
    );
  };
}

/** The statements outside `setup` that may have changed a module which a snapshot uses. */
export function changesToModules(graph: Graph): Statement[] {
  const { statements, hasRun } = surveyAll([]);
  const isUsed = testOfUse(graph, (each) => verdictOn(each, each.script === cellScripts().at(-1)));
  return statements.filter((each) => hasRun(each) && isUsed(each));
}

export const targetOf = ({ specifier, path: route }: Statement): string => [specifier, ...route].join(".");

/** A class is sent with all its members, of which some may run only in the kernel. */
function runsIn(codes: Code[], statement: Statement): boolean {
  const around = codes.filter((code) => isIn([code], statement));
  if (!statement.inside || around.some(({ text }) => !text.startsWith("class"))) return around.length > 0;
  const call = new RegExp(
    String.raw`(\bnew [\w$.]*|\bextends [\w$.]*|\.)${statement.inside.replace(/\W/g, "\\$&")}(?![\w$])`,
  );
  return around.length > 0 && codes.some(({ text }) => call.test(text));
}

/** What statements do to the modules that one call uses. */
export class ModuleChanges {
  /** A statement that has been judged harmless may turn out otherwise once it has run. */
  isProvisional = false;
  private readonly survey: ReturnType<typeof surveyAll>;
  private readonly isUsed: (statement: Statement) => boolean;

  /** `own` is the code of the call. */
  constructor(
    graph: Graph,
    private readonly own: Code[],
    private readonly ofSetups: Code[],
    private readonly place: Place | undefined,
  ) {
    this.survey = surveyFor(own, place?.script);
    this.isUsed = testOfUse(graph, (each) => {
      const mayBeAhead =
        (each.script === place?.script || each.inside !== undefined) && this.survey.hasRun(each);
      const verdict = verdictOn(each, mayBeAhead);
      this.isProvisional ||= mayBeAhead && !verdict.changes && verdict.mayChangeLater === true;
      return verdict;
    });
  }

  /** Whether the call uses its module, and neither it nor a setup does the same. */
  matters(statement: Statement): boolean {
    const { own, ofSetups, survey } = this;
    if (!this.isUsed(statement)) return false;
    // One that another app makes comes after every setup.
    const position = survey.statements.includes(statement) ? survey.statements.indexOf(statement) : Infinity;
    const outweighs = (other: Statement, at: number): boolean =>
      targetOf(other) === targetOf(statement) &&
      runsIn([...own, ...ofSetups], other) &&
      (other.given === statement.given || (!statement.isAdditive && (at > position || isIn(own, other))));
    return !survey.statements.some(outweighs);
  }

  get ofKernel(): Statement[] {
    return this.survey.statements.filter((each) => this.survey.hasRun(each) && this.matters(each));
  }

  /** Those that the call itself runs, and no setup does. */
  get ofCall(): Statement[] {
    const { statements } = this.survey;
    const ofSetups = statements.filter((each) => isIn(this.ofSetups, each));
    const isSetUp = (one: Statement): boolean =>
      ofSetups.some((each) => targetOf(each) === targetOf(one) && each.given === one.given);
    // A module that is only loaded is as the package's other users would find it.
    return statements.filter(
      (each) => each.path.length > 0 && runsIn(this.own, each) && this.isUsed(each) && !isSetUp(each),
    );
  }

  /** The calls in its own code that take the next value of a package's counter. */
  get counts(): Statement[] {
    return this.survey.statements.filter(
      (each) =>
        each.call?.use === "kept" &&
        each.specifier &&
        !isBuiltin(each.specifier) &&
        runsIn(this.own, each) &&
        verdictOn(each).counts,
    );
  }

  /** Whether it lies ahead of the call in the call's own script. */
  isAhead({ script, offset, inside }: Statement): boolean {
    const { place } = this;
    return (
      inside === undefined && script === place?.script && isAtTop(place) && offsetAt(script, place) < offset
    );
  }
}
