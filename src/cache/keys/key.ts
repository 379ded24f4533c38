import { watchImport, watchLoads } from "../../capture/modules/versions";
import { digest, reachable } from "../../codec/digest";
import { partsOfCall } from "../../codec/encode/encode";
import { codeOf, type Field, type Graph, importOf, Node } from "../../codec/graph";
import { flattenPrimitives } from "../../codec/pack";
import type { Template } from "../../codec/template";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { arrangementOf } from "./arrangement";
import { isClass, type Manifest, manifestOf } from "./manifest";

export interface KeyRules {
  name: string;
  version?: string | number;
  ignoreForCache?: number[];
  /** Whatever else decides the result: the kind of app, and a shell app's settings. */
  mode: unknown;
  /** What a command reads, if anything. It counts as an argument that cannot be ignored. */
  stdin: Field[];
  /** What it depends on in the world of its call. */
  settings: Manifest;
  /** What stands for a file's path. Default: one that holds in every copy of the project. */
  placeOf?: (file: string) => string;
}

const manifests = new WeakMap<Node, Manifest>();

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
    const { fn, receiver, args } = partsOfCall(call);
    const { placeOf, settings } = rules;
    const counted = rules.ignoreForCache ? withoutIgnored(args, rules.ignoreForCache) : args;
    const given = new Node("array", [JSON.stringify(rules.mode), receiver, ...counted, ...rules.stdin]);
    this.roots = [fn, given];
    if (rules.version === undefined && template) {
      this.closure = template.digest ??= digest(fn, { direction: -1 });
      const text = flattenPrimitives(given.fields);
      this.args = text === undefined ? digest(given, { placeOf }) : sha256(text);
    } else if (rules.version === undefined) {
      // One numbering for both, so that an argument which is also captured is known to be the same object.
      const numbers = new Map<Node, number>();
      this.closure = digest(fn, { numbers, direction: -1, placeOf });
      this.args = digest(given, { numbers, placeOf });
    } else {
      this.closure = sha256(
        JSON.stringify([
          rules.name,
          ...new Set(
            this.ownManifest()
              .map(({ name, digest }) => name + digest)
              .sort(),
          ),
          ...arrangementOf(fn, given, this.ownManifest()),
        ]),
      );
      this.args = digest(given, {
        mask: (node) => (isClass(node) ? String(node.fields[0]) : undefined),
        placeOf,
      });
    }
    if (settings.length > 0)
      this.closure = sha256(this.closure + settings.map(({ name, digest }) => name + digest).join());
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

/** Notes the version of each module that a call uses, and returns the name of one that has changed since. */
export function changedModule(call: Graph, isChecking: boolean): string | undefined {
  for (const node of call.named) {
    if (node.tag !== "function" && node.tag !== "import") continue;
    const modules = node.tag === "function" ? watchLoads(codeOf(node)) : [watchImport(importOf(node))];
    const changed = isChecking ? modules.find((module) => module?.hasChanged()) : undefined;
    if (changed) return changed.version.label;
  }
  return undefined;
}
