import {
  digest,
  type Field,
  flattenPrimitives,
  type Graph,
  isClass,
  nameIn,
  type Node,
  partsOfCall,
  reachable,
  type Template,
  tupleOf,
} from "../../codec";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { type Manifest, manifestOf } from "./manifest";
import { arrangementOf } from "./versioned";

export interface KeyRules {
  name: string;
  version?: string | number;
  ignoreForCache?: number[];
  /** Whatever else decides the result: the kind of app, and a shell app's settings. */
  mode: unknown;
  /** What it depends on in the environment of its call. */
  settings: Manifest;
  /** What stands for a file's path. Default: one that holds in every copy of the project. */
  placeOf?: (file: string) => string;
}

const manifests = new WeakMap<Node, Manifest>();

const signsOf = (manifest: Manifest): string[] => manifest.map(({ name, digest }) => name + digest);

function withoutIgnored(args: Field[], ignored: number[]): Field[] {
  const counted = args.map((arg, position) => (ignored.includes(position) ? undefined : arg));
  // An ignored argument at the end counts for nothing, given or not.
  while (ignored.includes(counted.length - 1)) counted.pop();
  return counted;
}

/** A call's key, in the parts that tell apart the reasons for a miss. File contents are added last. */
export class CallKey {
  /** Of the function and all that it reaches. */
  readonly closure: string;
  readonly args: string;
  private readonly roots: Field[];
  private madeManifest?: Manifest;

  constructor(
    call: Graph,
    private readonly rules: KeyRules,
    /** The snapshot of the function, if no argument shares anything with it. */
    template?: Template,
  ) {
    const { fn, receiver, args, stdin } = partsOfCall(call);
    const { placeOf, settings } = rules;
    const counted = rules.ignoreForCache ? withoutIgnored(args, rules.ignoreForCache) : args;
    // What a command reads counts as an argument that cannot be ignored.
    const parts = [JSON.stringify(rules.mode), receiver, ...counted, ...stdin];
    const given = tupleOf(parts);
    this.roots = [fn, given];
    if (rules.version === undefined && template) {
      this.closure = template.digest ??= digest(fn, { direction: -1 });
      const text = flattenPrimitives(parts);
      this.args = text === undefined ? digest(given, { placeOf }) : sha256(text);
    } else if (rules.version === undefined) {
      // One numbering for both, so that an argument which is also captured is known to be the same object.
      const numbers = new Map<Node, number>();
      this.closure = digest(fn, { numbers, direction: -1, placeOf });
      this.args = digest(given, { numbers, placeOf });
    } else {
      const manifest = this.ownManifest();
      const signs = new Set(signsOf(manifest).sort());
      this.closure = sha256(JSON.stringify([rules.name, ...signs, ...arrangementOf(fn, given, manifest)]));
      this.args = digest(given, { mask: (node) => (isClass(node) ? nameIn(node) : undefined), placeOf });
    }
    if (settings.length > 0) this.closure = sha256(this.closure + signsOf(settings).join());
  }

  /** The nodes that the key covers, in an order that equal keys share. */
  nodes(): Set<Node> {
    return reachable(this.roots);
  }

  withFiles(digests: string[]): string {
    return sha256(`${this.closure}${this.args}${digests.join()}`);
  }

  manifest(): Manifest {
    return [...this.ownManifest(), ...this.rules.settings];
  }

  private ownManifest(): Manifest {
    const { name, version, placeOf } = this.rules;
    if (version === undefined)
      return remember(manifests, this.roots[0] as Node, () => manifestOf([this.roots[0]], name));
    return (this.madeManifest ??= [
      { kind: "app", name: "version", digest: JSON.stringify(version) },
      ...manifestOf([this.roots[0], ...[...this.nodes()].filter(isClass)], name, placeOf).filter(
        ({ kind }) => kind === "value",
      ),
    ]);
  }
}
