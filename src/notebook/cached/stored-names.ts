import { currentEngine } from "../../api";
import type { Entry } from "../../cache";
import {
  type Bytes,
  decode,
  type EncodeOptions,
  encodeWith,
  isHandle,
  isNode,
  listOf,
  loneData,
  type Node,
  pack,
  partsOfTuple,
  reachable,
  tupleOf,
  unpack,
  withTag,
} from "../../codec";
import { SerializationError } from "../../support/errors";
import { LazyValue } from "../cells/variables";
import { restorer, sharedScopes, storedViews } from "./functions";
import { type CellKey, wording } from "./key";
import { libraryValues } from "./library-values";
import { Links } from "./links";
import { Waits } from "./waits";

/** A message to the notebook. */
export interface StoredOutput {
  type: "stream" | "display_data";
  content: Record<string, unknown>;
}

export interface Restored {
  outputs: StoredOutput[];
  values: Map<string, unknown>;
}

/** The root of an entry is a tuple of this as JSON, and then of the value of each name. */
interface Header {
  outputs: StoredOutput[];
  names: string[];
  /** Of the values that need not be read until they are used. */
  samples: Record<string, { digest?: string }>;
  /** Where the bytes of futures begin among the entry's. */
  firstOfFutures: number;
}

/** Gives the digest that the marks have for a name. */
export type DigestOf = (name: string) => string | undefined;

/** `key` is as the cell has left things. */
export function packNames(
  key: CellKey,
  outputs: StoredOutput[],
  digestOf: DigestOf,
): Promise<Pick<Entry, "result" | "links">> {
  const { variables, names } = key.subject;
  return Waits.until((waits) => {
    const ofFutures: Bytes[] = [];
    const { makers, expand } = libraryValues(ofFutures);
    const links = new Links(key, makers);
    const options: EncodeOptions = {
      functions: "ship",
      known: links,
      isLoose: true,
      viewOf: storedViews(key),
      expand: (encoder, visit) => expand(encoder, visit, waits),
      wording: wording("stored"),
    };
    const { root, named } = variables.peeking([], () =>
      encodeWith(options, (encoder) =>
        tupleOf(names.map((name) => encoder.field(variables.peek(name), undefined, { text: name }))),
      ),
    ).graph;
    if (!sharedScopes(named))
      throw new SerializationError(
        ": its functions share different variables of one name, which cannot be stored.",
        "",
      );
    const fields = partsOfTuple(root);
    const samples = Object.fromEntries(
      loneData(fields).map((at) => [names[at], { digest: digestOf(names[at]) }]),
    );
    const firstOfFutures = withTag(reachable([root]), "bytes").length;
    const header: Header = { outputs, names, samples, firstOfFutures };
    const { text, blobs, codes, imports, identities } = pack(tupleOf([JSON.stringify(header), ...fields]));
    return {
      result: { text, codes, imports, blobs: [...blobs, ...ofFutures] },
      links: identities.map(({ value }) => links.labelOf(value)!),
    };
  });
}

/** The values of a stored cell. Nothing, if it holds objects from inside a lazy value. */
export function unpackNames(key: CellKey, { result, links: labels }: Entry): Restored | undefined {
  const ofFutures: Bytes[] = [];
  const links = labels.length > 0 ? new Links(key, libraryValues(ofFutures).makers) : undefined;
  const identities = labels.map((label) => ({ id: 0, value: links!.valueAt(label) }));
  if (identities.some(({ value }) => value === undefined)) return undefined;
  const blobs = result.blobs.map((blob) => (isHandle(blob) ? currentEngine().values.borrow(blob) : blob));
  const { root, named } = unpack({ ...result, blobs, identities, shared: [] });
  const [text, ...fields] = partsOfTuple(root);
  const { names, samples, firstOfFutures, outputs } = JSON.parse(text as string) as Header;
  for (const blob of blobs.slice(firstOfFutures)) ofFutures.push(blob);
  const isLazy = (at: number): boolean => Object.hasOwn(samples, names[at]) && isNode(fields[at]);
  const awake = listOf(fields.map((field, at) => (isLazy(at) ? undefined : field)));
  const made = decode(awake, { revive: restorer(key, named) }) as unknown[];
  const valueAt = (at: number): unknown =>
    isLazy(at) ? new LazyValue(fields[at] as Node, samples[names[at]].digest) : made[at];
  return { outputs, values: new Map(names.map((name, at) => [name, valueAt(at)])) };
}
