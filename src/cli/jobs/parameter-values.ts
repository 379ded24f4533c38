// Fits the text of a `--param` to a type, and writes it as a literal. No part of the text is copied into code unescaped.
import ts from "typescript";
import { bigintOf, type Datum, Digits, isDate, numberOf, readingsOf } from "./parameter-text";

type Type = ts.Type;
type TypeOfKey = (key: string) => Type | undefined;
type Spelling = (entries: { key: string; code: string }[]) => string;

export interface Value {
  code: string;
  /** For the notebook's metadata. What JSON lacks is text. */
  json: unknown;
  /** Properties that the default has, and this lacks. */
  lacks: string[];
}

/** What a reader throws. It says what was needed, and where in the value. */
export class TypeMismatch {
  constructor(
    readonly path: string,
    readonly problem: string,
  ) {}
}

const { TypeFlags: Flags } = ts;
/** `[]` is an array of `never`. */
const ANYTHING = Flags.Any | Flags.Unknown | Flags.Never;
const NOTHING = Flags.Null | Flags.Undefined;
const OBJECT = Flags.Object | Flags.Intersection | Flags.NonPrimitive;
const TOO_LONG = "has more digits than a number holds. Use a bigint or a string for it";
const COLLECTION = /^(Readonly)?(Array|Set|Map)$/;

const membersOf = (type: Type): Type[] => (type.isUnion() ? type.types : [type]);
/** A brand, as in `string & { unit: "m" }`, is no part of the value. */
const primitivesOf = (type: Type): Type[] =>
  type.isIntersection() ? type.types.filter(({ flags }) => !(flags & Flags.Object)) : [];
const leaf = (code: string, json: unknown): Value => ({ code, json, lacks: [] });
const quoted = (text: string): string =>
  JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029]/g, (each) => {
    return `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
/** Only as a computed key does `__proto__` make a property. */
const keyOf = (key: string): string =>
  key === "__proto__" ? '["__proto__"]' : /^[a-z_$][\w$]*$/i.test(key) ? key : quoted(key);
const objectCode: Spelling = (parts) =>
  `{${parts.map(({ key, code }) => ` ${keyOf(key)}: ${code}`).join()} }`;

function plain(value: string | number | bigint | boolean | null | undefined): Value {
  if (typeof value === "string") return leaf(quoted(value), value);
  if (typeof value === "bigint") return leaf(`${value}n`, String(value));
  const code = Object.is(value, -0) ? "-0" : String(value);
  return leaf(code, typeof value === "number" && !Number.isFinite(value) ? code : (value ?? null));
}

/** Such a type says nothing of what may be given. */
export const isOpen = (type: Type): boolean =>
  membersOf(type).every(({ flags }) => flags & (ANYTHING | NOTHING));

export class ValueReader {
  /** With `widens`, literal types stand for their kind, and tuples for arrays, as after `as const`. */
  constructor(
    private readonly checker: ts.TypeChecker,
    private readonly widens: boolean,
  ) {}

  read(text: string, type: Type): Value {
    const isText = !isOpen(type) && membersOf(type).some(({ flags }) => flags & Flags.String);
    const readings = readingsOf(text, !isText).filter(
      // With no type to go by, 007 or 1.10 is more likely a name than a number.
      (datum) => !(isOpen(type) && datum instanceof Digits && String(numberOf(datum)) !== text),
    );
    return firstOf(readings, (datum) => this.fit(datum, type, ""))!;
  }

  /** Nothing, in place of a `TypeMismatch`. */
  tryRead(text: string, type: Type): Value | undefined {
    try {
      return this.read(text, type);
    } catch (error) {
      if (error instanceof TypeMismatch) return undefined;
      throw error;
    }
  }

  private fit(datum: Datum, type: Type | undefined, path: string): Value {
    if (!type || isOpen(type)) return this.fitAny(datum, path);
    const wide = this.widens ? this.checker.getBaseTypeOfLiteralType(type) : type;
    const value = firstOf(membersOf(wide), (member) => this.fitMember(datum, member, path));
    if (!value) throw new TypeMismatch(path, this.needs(wide));
    return value;
  }

  private fitAny(datum: Datum, path: string): Value {
    if (Array.isArray(datum)) return this.list(datum, () => undefined, path);
    if (datum instanceof Map) return this.object(datum, () => undefined, path);
    if (!(datum instanceof Digits)) return plain(datum);
    const value = datum.text.endsWith("n") ? bigintOf(datum) : numberOf(datum);
    if (value === undefined) throw new TypeMismatch(path, TOO_LONG);
    return plain(value);
  }

  /** Nothing, if the datum is of another kind. */
  private fitMember(datum: Datum, type: Type, path: string): Value | undefined {
    const { flags } = type;
    const [primitive] = primitivesOf(type);
    if (primitive) return this.fitMember(datum, primitive, path);
    if (type.isStringLiteral() || type.isNumberLiteral()) {
      const isNamed = flags & Flags.EnumLiteral && datum === type.symbol.name;
      const value = datum instanceof Digits ? numberOf(datum) : datum;
      return isNamed || value === type.value ? plain(type.value) : undefined;
    }
    if (flags & OBJECT) return this.fitObject(datum, type, path);
    if (typeof datum === "string") return flags & Flags.StringLike ? plain(datum) : undefined;
    if (Array.isArray(datum) || datum instanceof Map) return undefined;
    if (!(datum instanceof Digits))
      return this.checker.typeToString(type) === String(datum) ? plain(datum) : undefined;
    const value =
      flags & Flags.NumberLike ? numberOf(datum) : flags & Flags.BigIntLike ? bigintOf(datum) : undefined;
    if (value !== undefined) return plain(value);
    if (flags & Flags.Number && /^[+-]?\d+$/.test(datum.text)) throw new TypeMismatch(path, TOO_LONG);
    return undefined;
  }

  private fitObject(datum: Datum, type: Type, path: string): Value | undefined {
    const kind = this.kindOf(type);
    const items = (): readonly Type[] => this.checker.getTypeArguments(type as ts.TypeReference);
    const constructed = (value: Value): Value => ({ ...value, code: `new ${kind}(${value.code})` });
    if (kind === "Date")
      return typeof datum === "string" && isDate(datum) ? constructed(plain(datum)) : undefined;
    if (kind === "Map" && datum instanceof Map) {
      const [keyType, valueType] = items();
      const keys = [...datum.keys()].map((text) => {
        const key = isOpen(keyType) ? plain(text) : this.tryRead(text, keyType);
        if (!key) throw new TypeMismatch(path, `has the key ${quoted(text)}, which ${this.needs(keyType)}`);
        return key.code;
      });
      const spell: Spelling = (parts) =>
        `[${parts.map(({ code }, at) => `[${keys[at]}, ${code}]`).join(", ")}]`;
      return constructed(this.object(datum, () => valueType, path, spell));
    }
    if (kind === "object" && datum instanceof Map) return this.fitProperties(datum, type, path);
    if (!Array.isArray(datum)) return undefined;
    if (kind === "Set") return constructed(this.list(datum, () => items()[0], path));
    if (kind === "Array") return this.list(datum, () => type.getNumberIndexType(), path);
    if (kind !== "tuple") return undefined;
    const { minLength, fixedLength, hasRestElement } = (type as ts.TupleTypeReference).target;
    if (datum.length < minLength || (datum.length > fixedLength && !hasRestElement)) return undefined;
    return this.list(datum, (at) => (at < fixedLength ? items()[at] : type.getNumberIndexType()), path);
  }

  private fitProperties(datum: Map<string, Datum>, type: Type, path: string): Value {
    const properties = new Map(type.getProperties().map((each) => [each.name, each]));
    const rest = type.getStringIndexType() ?? type.getNumberIndexType();
    const lacks = [...properties.values()]
      .filter(({ name, flags }) => !datum.has(name) && !(flags & ts.SymbolFlags.Optional))
      .map(({ name }) => `${path}.${name}`);
    // An object that was only written down may be a table, whose keys are data too.
    if (!(type.symbol?.flags & ts.SymbolFlags.ObjectLiteral) && properties.size > 0) {
      const extra = [...datum.keys()].find((key) => !properties.has(key) && !rest);
      const known = [...properties.keys()].join(", ");
      if (extra !== undefined)
        throw new TypeMismatch(`${path}.${extra}`, `is no property of its type, which has ${known}`);
      if (lacks.length > 0)
        throw new TypeMismatch(lacks[0], "is missing. A value replaces the whole default");
    }
    const typeOf: TypeOfKey = (key) =>
      properties.has(key) ? this.checker.getTypeOfSymbol(properties.get(key)!) : rest;
    const value = this.object(datum, typeOf, path);
    return { ...value, lacks: [...lacks, ...value.lacks] };
  }

  private list(data: Datum[], typeAt: (at: number) => Type | undefined, path: string): Value {
    const parts = data.map((each, at) => this.fit(each, typeAt(at), `${path}[${at}]`));
    return {
      code: `[${parts.map(({ code }) => code).join(", ")}]`,
      json: parts.map(({ json }) => json),
      lacks: parts.flatMap(({ lacks }) => lacks),
    };
  }

  private object(data: Map<string, Datum>, typeOf: TypeOfKey, path: string, spell = objectCode): Value {
    const parts = [...data].map(([key, each]) => ({ key, ...this.fit(each, typeOf(key), `${path}.${key}`) }));
    return {
      code: spell(parts),
      json: Object.fromEntries(parts.map(({ key, json }) => [key, json])),
      lacks: parts.flatMap(({ lacks }) => lacks),
    };
  }

  /** Nothing for an object that data cannot stand for, such as a function or an instance. */
  private kindOf(type: Type): string | undefined {
    if (this.checker.isTupleType(type)) return this.widens ? "Array" : "tuple";
    const name = type.symbol?.name ?? "";
    if (name === "Date" || COLLECTION.test(name)) return name.replace("Readonly", "");
    const hasMethods = type.getProperties().some(({ flags }) => flags & ts.SymbolFlags.Method);
    const isCode = type.getCallSignatures().length > 0 || type.symbol?.flags & ts.SymbolFlags.Class;
    return hasMethods || isCode ? undefined : "object";
  }

  private needs(type: Type): string {
    const wordsFor = (member: Type): string[] => {
      const { flags } = member;
      if (primitivesOf(member).length > 0) return primitivesOf(member).flatMap(wordsFor);
      if (member.isStringLiteral() || member.isNumberLiteral()) return [JSON.stringify(member.value)];
      if (flags & (Flags.BooleanLiteral | Flags.Null)) return [this.checker.typeToString(member)];
      if (flags & Flags.StringLike) return ["a string"];
      if (flags & Flags.NumberLike) return ["a number"];
      if (flags & Flags.BigIntLike) return ["a whole number"];
      if (!(flags & OBJECT)) return [];
      const kind = this.kindOf(member);
      if (kind === "Date") return ["a date such as 2024-03-31 or 2024-03-31T12:00:00Z"];
      const json = kind === "object" || kind === "Map" ? "object" : "array";
      return kind ? [`a JSON ${json} that fits \`${this.checker.typeToString(member)}\``] : [];
    };
    const words = membersOf(type).flatMap(wordsFor);
    return words.length > 0
      ? `must be ${new Intl.ListFormat("en", { type: "disjunction" }).format(words)}`
      : `has the type \`${this.checker.typeToString(type)}\`, which is not data. Declare a string or a number before it, and make it from that`;
  }
}

/** The first that fits. If none does, it throws the mismatch that got furthest, if there was one. */
function firstOf<T>(choices: T[], fit: (choice: T) => Value | undefined): Value | undefined {
  let furthest: TypeMismatch | undefined;
  for (const choice of choices) {
    try {
      const value = fit(choice);
      if (value) return value;
    } catch (error) {
      if (!(error instanceof TypeMismatch)) throw error;
      if (!furthest || error.path.length > furthest.path.length) furthest = error;
    }
  }
  if (furthest) throw furthest;
  return undefined;
}
