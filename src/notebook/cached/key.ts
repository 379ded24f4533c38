import { types } from "node:util";
import { currentEngine } from "../../api/engine";
import { Workflow } from "../../api/workflow";
import { changedModule } from "../../cache/keys/key";
import { type Manifest, manifestOf } from "../../cache/keys/manifest";
import { analyse } from "../../capture/closures/analyse";
import type { Code, Slot } from "../../capture/closures/code";
import { LAST_VALUE, type Script } from "../../capture/closures/scripts";
import { orUndefined } from "../../capture/closures/uninitialised";
import { requireNow } from "../../capture/modules/require";
import { essenceInFormat1, essenceOf } from "../../codec/adapters";
import { digest } from "../../codec/digest";
import { encodeWith } from "../../codec/encode/encode";
import type { Encoder } from "../../codec/encode/encoder";
import { type Expander, Refusal, type Visit } from "../../codec/encode/visit";
import { encodingOf } from "../../codec/encoding";
import { type Field, FIRST_SLOT, type Graph, Node } from "../../codec/graph";
import { unpack } from "../../codec/pack";
import { setupsFor, setupsInKernel } from "../../engine/calls/setups";
import { settingsOf } from "../../engine/steps/key-rules";
import type { KernelWorld, Setup } from "../../engine/tasks/task";
import { sha256 } from "../../support/hash";
import { Dormant, type Variables } from "../cells/variables";
import { Waits } from "./waits";

/** Covers how the key is made, and what `stored-names.ts` writes. An entry of a newer version is never found. */
export const CELL_FORMAT = "cell 2";

/** A compiled cell that is about to run. */
export interface Subject {
  format: string;
  script: Script;
  compiled: string;
  declared: string[];
  /** What it reaches of the global object, by the names of `Variables`. */
  globals: string[];
  variables: Variables;
  require: NodeJS.Require;
  /** If `compiled` is not the text of `script`: for each of its functions, which of the script's that is. */
  ordinals?: (number | undefined)[];
}

export const wording = (goal: string) => () => ({ subject: "", goal, remedy: "" });

/** A cell is keyed as a function that has its text. */
function codeOfCell({ script, compiled }: Subject): Code {
  const isInScope = (name: string): boolean => name === "exports" || name === "require";
  const source = `async function () {${compiled}\n}`;
  return {
    ...analyse({ source, name: "", script: undefined, offset: 0, isInScope }).code,
    script: script.name,
  };
}

function valueOfSlot({ kind, name }: Slot, { variables, require }: Subject): unknown {
  if (kind === "member") return LAST_VALUE.test(name) ? undefined : variables.peek(name);
  if (kind === "global") return name === "__tslab__" ? undefined : orUndefined(globalThis, name);
  return kind === "module" ? requireNow(require, name) : undefined;
}

/** Stands for values by what they will give: dormant ones, futures, promises and resources. */
function expandInKey(encoder: Expander, visit: Visit, waits: Waits, { format }: Subject): boolean {
  const { value, node } = visit;
  const become = (tag: Node["tag"], fields: Field[]): boolean => {
    Object.assign(node, { tag, fields });
    return true;
  };
  if (typeof value !== "object" || types.isProxy(value)) return false;
  if (value instanceof Dormant) return become("future", [value.root]);
  if (value instanceof Workflow) throw new Refusal("a workflow");
  const encoding = encodingOf(value);
  const fieldOf = (part: unknown): Field => encoder.field(part, visit, { text: "" });
  const essence = (format === CELL_FORMAT ? essenceOf : essenceInFormat1)(value);
  if (essence) return become("array", ["essence", ...essence.map(fieldOf)]);
  if (encoding?.as === "resource") return become("array", ["resource", fieldOf(encoding.create)]);
  if (types.isPromise(value)) return become("array", ["promise", fieldOf(waits.settledValue(value))]);
  if (encoding?.as !== "future") return false;
  const result = waits.resultOf(value);
  const graph = result && unpack(result);
  for (const each of graph?.named ?? [])
    if (each.identity) Object.assign(each, { tag: "future", fields: [fieldOf(each.identity.value)] });
  return become("array", ["future", graph?.root]);
}

/** The code of a cell and all that it reaches, at one moment. */
export class CellKey {
  readonly digest: string;
  /** In the shape of a call's, with no arguments. */
  readonly graph: Graph;
  readonly encoder: Encoder;
  /** Equal keys number their nodes alike. */
  readonly numbers = new Map<Node, number>();
  /** Those that it may depend on. */
  readonly setups: Setup[];
  private readonly cell: Node;
  private readonly settings: Manifest;

  /** Waits for the futures that the cell reaches, as a task would. */
  static of(subject: Subject): Promise<CellKey> {
    const code = codeOfCell(subject);
    return Waits.until((waits) =>
      subject.variables.peeking(subject.declared, () => new CellKey(subject, code, waits)),
    );
  }

  private constructor(subject: Subject, code: Code, waits: Waits) {
    const { declared, globals, variables } = subject;
    const cell = (this.cell = Object.assign(new Node("function", [declared.join(), null, null]), {
      payload: code,
    }));
    const options = {
      functions: "key",
      // With this, a frozen object is copied the same way however it is reached.
      known: new Map(),
      expand: (encoder: Expander, visit: Visit) => expandInKey(encoder, visit, waits, subject),
      wording: wording("part of a key"),
    } as const;
    this.encoder = encodeWith(options, (encoder) => {
      cell.fields.length = FIRST_SLOT;
      for (const slot of code.slots)
        cell.fields.push(encoder.field(valueOfSlot(slot, subject), undefined, { text: slot.name }, true));
      const rest = globals.map((name) =>
        encoder.field(variables.peek(name), undefined, { text: name }, true),
      );
      return new Node("array", [
        subject.format,
        null,
        cell,
        undefined,
        new Node("array", [null, null, ...rest]),
      ]);
    });
    this.graph = { ...this.encoder.graph, named: [cell, ...this.encoder.graph.named] };
    const own = digest(this.graph.root, { numbers: this.numbers });
    const { worlds } = currentEngine();
    worlds.renew(setupsFor(worlds.setups, this.graph));
    const world = worlds.now(true);
    // A hit makes the cell's imports again.
    const isOwnImport = ({ place }: Setup): boolean =>
      code.loads.some((name) => place === `import "${name}"`);
    this.setups = setupsInKernel(world, this.graph).filter((setup) => !isOwnImport(setup));
    this.settings = surroundingsOf(this.graph, world, this.setups);
    this.digest = sha256(own + this.settings.map(({ name, digest }) => name + digest).join());
  }

  /** A module that has changed on disk since it was loaded. */
  get changedModule(): string | undefined {
    return changedModule(this.graph, true);
  }

  manifest(): Manifest {
    const own = manifestOf([this.cell], "").map((each) =>
      each.kind === "app" ? ({ kind: "setting", name: "its code", digest: each.digest } as const) : each,
    );
    return [...own, ...this.settings];
  }
}

/** A cell runs in the kernel, so all that has been done to that counts. */
function surroundingsOf(graph: Graph, world: KernelWorld, setups: Setup[]): Manifest {
  const { version, cwd, env, stdout, stderr, lazy, ignoreEnv } = currentEngine().settings.defaults;
  return [
    ...settingsOf({ spec: { kind: "function" }, world }, graph, setups, ignoreEnv),
    ...Object.entries({ version, cwd, env, stdout, stderr, lazy })
      .filter(([, value]) => value !== undefined)
      .map(([name, value]): Manifest[number] => ({
        kind: "setting",
        name: `the default \`${name}\``,
        digest: sha256(JSON.stringify(value)),
      })),
  ];
}
