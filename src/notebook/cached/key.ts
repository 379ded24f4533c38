import { types } from "node:util";
import { currentEngine, Workflow } from "../../api";
import { KeyedModules, type Manifest, manifestOf } from "../../cache";
import {
  analyse,
  type Code,
  LAST_VALUE,
  orUndefined,
  requireNow,
  type Script,
  type Slot,
} from "../../capture";
import {
  become,
  digest,
  type Encoder,
  encodeWith,
  encodingOf,
  type Field,
  type Graph,
  keyPartsInFormat1,
  keyPartsOf,
  listOf,
  makeNode,
  type Node,
  Refusal,
  standIn,
  tupleOf,
  unpack,
  type Visit,
} from "../../codec";
import { type KernelEnvironment, settingsOf, type Setup, setupsFor, setupsInKernel } from "../../engine";
import { sha256 } from "../../support/hash";
import { LazyValue, type Variables } from "../cells/variables";
import type { CompiledCell } from "../compiler/cell";
import { Waits } from "./waits";

/** Covers how the key is made, and what `stored-names.ts` writes. An entry of a newer version is never found. */
export const CELL_FORMAT = "cell 2";

/** A compiled cell that is about to run. */
export interface CellSubject {
  format: string;
  script: Script;
  compiled: CompiledCell;
  /** Its code and its names, as a key of this format has them. */
  code: string;
  declared: string[];
  /** The names that are stored: all that it declares, apart from its imports. */
  names: string[];
  /** What it reaches of the global object, by the names of `Variables`. */
  globals: string[];
  variables: Variables;
  require: NodeJS.Require;
  /** If `code` is not the text of `script`: for each of its functions, which of the script's that is. */
  ordinals?: (number | undefined)[];
}

export const wording = (goal: string) => () => ({ subject: "", goal, remedy: "" });

/** A cell is keyed as a function that has its text. */
function codeOfCell({ script, code }: CellSubject): Code {
  const isInScope = (name: string): boolean => name === "exports" || name === "require";
  const source = `async function () {${code}\n}`;
  return {
    ...analyse({ source, name: "", script: undefined, offset: 0, isInScope }).code,
    script: script.name,
  };
}

function valueOfSlot({ kind, name }: Slot, { variables, require }: CellSubject): unknown {
  if (kind === "member") return LAST_VALUE.test(name) ? undefined : variables.peek(name);
  if (kind === "global") return name === "__tslab__" ? undefined : orUndefined(globalThis, name);
  return kind === "module" ? requireNow(require, name) : undefined;
}

/** Stands for values by what they will give: lazy ones, futures, promises and resources. */
function expandInKey(encoder: Encoder, visit: Visit, waits: Waits, { format }: CellSubject): boolean {
  const { value, node } = visit;
  const standAs = (word: string, parts: Field[]): true => (standIn(node, word, parts), true);
  if (typeof value !== "object" || types.isProxy(value)) return false;
  if (value instanceof LazyValue) return (become(node, "future", { value: value.root }), true);
  if (value instanceof Workflow) throw new Refusal("a workflow");
  const encoding = encodingOf(value);
  const fieldOf = (part: unknown): Field => encoder.field(part, visit, { text: "" });
  const keyParts = (format === CELL_FORMAT ? keyPartsOf : keyPartsInFormat1)(value);
  if (keyParts) return standAs("essence", keyParts.map(fieldOf));
  if (encoding?.as === "resource") return standAs("resource", [fieldOf(encoding.create)]);
  if (types.isPromise(value)) return standAs("promise", [fieldOf(waits.settledValue(value))]);
  if (encoding?.as !== "future") return false;
  const result = waits.resultOf(value);
  const graph = result && unpack(result);
  for (const each of graph?.named ?? [])
    if (each.identity) become(each, "future", { value: fieldOf(each.identity.value) });
  return standAs("future", [graph?.root]);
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
  static of(subject: CellSubject): Promise<CellKey> {
    const code = codeOfCell(subject);
    return Waits.until((waits) =>
      subject.variables.peeking(subject.declared, () => new CellKey(subject, code, waits)),
    );
  }

  private constructor(
    readonly subject: CellSubject,
    code: Code,
    waits: Waits,
  ) {
    const { declared, globals, variables } = subject;
    const cell = (this.cell = makeNode(
      "function",
      { name: declared.join(), props: null, prototypeProps: null },
      code,
    ));
    const options = {
      functions: "key",
      // With this, a frozen object is copied the same way however it is reached.
      known: new Map(),
      expand: (encoder: Encoder, visit: Visit) => expandInKey(encoder, visit, waits, subject),
      wording: wording("part of a key"),
    } as const;
    this.encoder = encodeWith(options, (encoder) => {
      cell.slots = code.slots.map((slot) =>
        encoder.field(valueOfSlot(slot, subject), undefined, { text: slot.name }, true),
      );
      const rest = globals.map((name) =>
        encoder.field(variables.peek(name), undefined, { text: name }, true),
      );
      // The format stands where the array of a call has its prototype.
      return tupleOf([subject.format, null, cell, undefined, listOf(rest)]);
    });
    this.graph = { ...this.encoder.graph, named: [cell, ...this.encoder.graph.named] };
    const own = digest(this.graph.root, { numbers: this.numbers });
    const { environments } = currentEngine();
    environments.renew(setupsFor(environments.setups, this.graph));
    const environment = environments.now(true);
    // A hit makes the cell's imports again.
    const isOwnImport = ({ place }: Setup): boolean =>
      code.loads.some((name) => place === `import "${name}"`);
    this.setups = setupsInKernel(environment, this.graph).filter((setup) => !isOwnImport(setup));
    this.settings = settingsOfCell(this.graph, environment, this.setups);
    this.digest = sha256(own + this.settings.map(({ name, digest }) => name + digest).join());
  }

  modules(): KeyedModules {
    return new KeyedModules(this.graph, this.setups, currentEngine().stores.cache);
  }

  manifest(): Manifest {
    const own = manifestOf([this.cell], "").map((each) =>
      each.kind === "app" ? ({ kind: "setting", name: "its code", digest: each.digest } as const) : each,
    );
    return [...own, ...this.settings];
  }
}

/** A cell runs in the kernel, so all that has been done to that counts. */
function settingsOfCell(graph: Graph, environment: KernelEnvironment, setups: Setup[]): Manifest {
  const { version, cwd, env, stdout, stderr, lazy, ignoreEnv } = currentEngine().settings.defaults;
  return [
    ...settingsOf({ spec: { kind: "function" }, environment }, graph, setups, ignoreEnv),
    ...Object.entries({ version, cwd, env, stdout, stderr, lazy })
      .filter(([, value]) => value !== undefined)
      .map(([name, value]): Manifest[number] => ({
        kind: "setting",
        name: `the default \`${name}\``,
        digest: sha256(JSON.stringify(value)),
      })),
  ];
}
