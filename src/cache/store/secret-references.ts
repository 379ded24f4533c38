// A stored entry holds no secret of the environment, but the name of its variable and the places where it stood.
import { isHandle, viewOf } from "../../codec";
import { digestOfVariable, hasDigest, presentEnvAndArgs } from "../../io";
import { realEnv } from "../../support/env-vars";
import { remember } from "../../support/memo";
import { secretsOfEnv } from "../../support/secrets";
import type { Entry } from "../entry";

/** `digest` is the keyed hash of the value. A place is an offset in the body, and one of the `formsOf` the value. */
type Reference = [name: string, digest: string, places: [offset: number, form: number][]];

const HEAD = Buffer.from('{"secrets":');

/** Its variable has another value by now, so the entry cannot be made whole. */
export class SecretChanged extends Error {}

const escaped = (text: string): string => JSON.stringify(text).slice(1, -1);

/** Their order is part of the store's format. */
const formsOf = (secret: string): Buffer[] => [
  ...[secret, escaped(secret), escaped(escaped(secret)), escaped(escaped(escaped(secret)))].map((text) =>
    Buffer.from(text),
  ),
  Buffer.from(encodeURIComponent(Buffer.from(secret).toString())),
  Buffer.from(secret, "utf16le"),
];

const distinct = (forms: Buffer[]): [form: number, bytes: Buffer][] =>
  [...forms.entries()].filter(([at, form]) => forms.findIndex((other) => other.equals(form)) === at);

const asBuffer = ({ buffer, byteOffset, byteLength }: Uint8Array): Buffer =>
  Buffer.from(buffer, byteOffset, byteLength);

const formsByEnv = new WeakMap<object, [name: string, forms: [number, Buffer][]][]>();

function presentForms(): [name: string, forms: [number, Buffer][]][] {
  const secrets = secretsOfEnv();
  return remember(formsByEnv, secrets, () =>
    secrets.map(([name, value]) => [name, distinct(formsOf(value))]),
  );
}

const holdsSecret = (bytes: Uint8Array): boolean =>
  presentForms().some(([, forms]) => forms.some(([, form]) => asBuffer(bytes).includes(form)));

/** A large value that holds a secret goes into the body, and not into a file of its own. */
export function withSecretsInBody(entry: Entry): Entry {
  const { result } = entry;
  if (presentForms().length === 0 || !result.blobs.some(isHandle)) return entry;
  const blobs = result.blobs.map((blob) =>
    isHandle(blob) && holdsSecret(viewOf(blob)) ? viewOf(blob) : blob,
  );
  return { ...entry, result: { ...result, blobs } };
}

/** Nothing, if the body has no secret. */
export function concealed(parts: Uint8Array[]): Uint8Array[] | undefined {
  if (!parts.some(holdsSecret)) return undefined;
  const body = Buffer.concat(parts);
  const references = presentForms().flatMap(([name, forms]): Reference[] => {
    const places: Reference[2] = [];
    for (const [number, form] of forms)
      for (let at = body.indexOf(form); at >= 0; at = body.indexOf(form, at + form.length)) {
        places.push([at, number]);
        body.fill("*", at, at + form.length);
      }
    return places.length > 0 ? [[name, digestOfVariable(name, presentEnvAndArgs()), places]] : [];
  });
  return [Buffer.from(`${JSON.stringify({ secrets: references })}\n`), body];
}

/** Writes into the body that it is given. */
export function revealed(stored: Buffer): Buffer {
  if (!stored.subarray(0, HEAD.length).equals(HEAD)) return stored;
  const start = stored.indexOf("\n") + 1;
  const { secrets } = JSON.parse(stored.toString("utf8", 0, start)) as { secrets: Reference[] };
  const present = presentEnvAndArgs();
  for (const [name, digest, places] of secrets.reverse()) {
    if (!hasDigest(name, digest, present)) throw new SecretChanged(name);
    const forms = formsOf(present.env[name]!);
    for (const [offset, form] of places.reverse()) forms[form].copy(stored, start + offset);
  }
  return stored.subarray(start);
}

/** For the JSON of an entry's files, since a URL may carry a token. */
export const withReferences = (json: string): string =>
  secretsOfEnv().reduce(
    (text, [name, value]) => text.replaceAll(escaped(value), `\\u0000${name}\\u0000`),
    json,
  );

export const withoutReferences = (json: string): string =>
  json.replace(/\\u0000(\w+)\\u0000/g, (_, name: string) => escaped(realEnv()[name] ?? ""));
