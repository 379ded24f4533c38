import { currentEngine } from "../../api/engine";
import type { Entry } from "../../cache/entry";
import { type Bytes, isHandle } from "../../codec/blobs/bytes";
import { decode } from "../../codec/decode/decode";
import { reachable } from "../../codec/digest";
import { encodeWith } from "../../codec/encode/encode";
import type { EncodeOptions } from "../../codec/encode/visit";
import { bytesIn, type Field, isNode, Node } from "../../codec/graph";
import { pack, unpack } from "../../codec/pack";
import { SerializationError } from "../../support/errors";
import { Dormant } from "../cells/variables";
import type { Sample } from "../outdated/sample";
import { restorer, sharedScopes, storedViews } from "./functions";
import { type CellKey, type Subject, wording } from "./key";
import { libraryValues } from "./library-values";
import { Links } from "./links";
import { Waits } from "./waits";

/** A message to the notebook. */
export interface StoredOutput {
  type: "stream" | "display_data";
  content: Record<string, unknown>;
}

export interface Facts {
  outputs: StoredOutput[];
  provenances: Record<string, string>;
}

/** The root of an entry is an array of this as JSON, and then of the value of each name. */
interface Header extends Facts {
  names: string[];
  /** Of the values that need not be read until they are used. */
  samples: Record<string, Sample>;
  /** Where the bytes of futures begin among the entry's. */
  firstOfFutures: number;
}

const DATA = /^(object|array|map|set|sparse|date|boxed|regexp|view|props|bytes|text|bulk|member)$/;

/** The positions of the values that are large, are nothing but data, and share no object with another. */
function loneData(fields: Field[]): number[] {
  const owners = new Map<Node, number>();
  const sharing = new Set<number>();
  const all = fields.map((field) => [...reachable([field])]);
  all.forEach((nodes, at) => {
    for (const node of nodes) {
      if (owners.has(node)) sharing.add(at).add(owners.get(node)!);
      else owners.set(node, at);
    }
  });
  const isLarge = (node: Node): boolean => node.tag === "bytes" && isHandle(bytesIn(node));
  return all.flatMap((nodes, at) =>
    !sharing.has(at) && nodes.some(isLarge) && nodes.every(({ tag }) => DATA.test(tag)) ? at : [],
  );
}

/** `key` is as the cell has left things. */
export function packNames(
  key: CellKey,
  { script, variables }: Subject,
  names: string[],
  facts: Facts,
): Promise<Pick<Entry, "result" | "links">> {
  return Waits.until((waits) => {
    const ofFutures: Bytes[] = [];
    const { makers, expand } = libraryValues(ofFutures);
    const links = new Links(key, makers);
    const options: EncodeOptions = {
      functions: "ship",
      known: links,
      isLoose: true,
      viewOf: storedViews(key, script),
      expand: (encoder, visit) => expand(encoder, visit, waits),
      wording: wording("stored"),
    };
    const { root, named } = variables.peeking([], () =>
      encodeWith(
        options,
        (encoder) =>
          new Node(
            "array",
            names.map((name) => encoder.field(variables.peek(name), undefined, { text: name })),
          ),
      ),
    ).graph;
    if (!sharedScopes(named))
      throw new SerializationError(
        ": its functions share different variables of one name, which cannot be stored.",
        "",
      );
    const { fields } = root as Node;
    const samples = Object.fromEntries(
      loneData(fields).map((at) => [names[at], variables.sample(names[at])]),
    );
    const firstOfFutures = [...reachable([root])].filter(({ tag }) => tag === "bytes").length;
    const header: Header = { ...facts, names, samples, firstOfFutures };
    const { text, blobs, codes, imports, identities } = pack(
      new Node("array", [JSON.stringify(header), ...fields]),
    );
    return {
      result: { text, codes, imports, blobs: [...blobs, ...ofFutures] },
      links: identities.map((identity) => links.labelOf(identity)),
    };
  });
}

/** The values of a stored cell. Nothing, if it holds objects from inside a dormant value. */
export function unpackNames(
  key: CellKey,
  subject: Subject,
  { result, links: labels }: Entry,
): (Facts & { values: Map<string, unknown> }) | undefined {
  const ofFutures: Bytes[] = [];
  const links = labels.length > 0 ? new Links(key, libraryValues(ofFutures).makers) : undefined;
  const identities = labels.map((label) => ({ id: 0, value: links!.valueAt(label) }));
  if (identities.some(({ value }) => value === undefined)) return undefined;
  const blobs = result.blobs.map((blob) => (isHandle(blob) ? currentEngine().values.borrow(blob) : blob));
  const { root, named } = unpack({ ...result, blobs, identities, shared: [] });
  const [text, ...fields] = (root as Node).fields;
  const { names, samples, firstOfFutures, ...facts } = JSON.parse(text as string) as Header;
  for (const blob of blobs.slice(firstOfFutures)) ofFutures.push(blob);
  const isDormant = (at: number): boolean => Object.hasOwn(samples, names[at]) && isNode(fields[at]);
  const awake = new Node("array", [
    null,
    null,
    ...fields.map((field, at) => (isDormant(at) ? undefined : field)),
  ]);
  const made = decode(awake, { revive: restorer(key, subject, named) }) as unknown[];
  const valueAt = (at: number): unknown =>
    isDormant(at) ? dormant(fields[at] as Node, samples[names[at]]) : made[at];
  return { ...facts, values: new Map(names.map((name, at) => [name, valueAt(at)])) };
}

/** Apart, so that it keeps nothing else of its entry alive. */
const dormant = (root: Node, sample: Sample): Dormant => new Dormant(root, sample, () => decode(root));
