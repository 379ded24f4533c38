// Fits the text of a `--param` to a type, and writes it as a literal. No part of the text is copied into code unescaped.
import ts from "typescript";
import { bigintOf, type Datum, Digits, isDate, numberOf, readingsOf } from "./parameter-text";

type Type = ts.Type;

export interface Value {
  code: string;
  /** For the notebook's metadata. What JSON lacks is text. */
  json: unknown;
  /** Properties that the default has, and this lacks. */
  lacks: string[];
}

/** Says what was needed, and where in the value. */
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
const TOO_LONG = "has more digits than a number holds. Use a bigint or a string for it";
const COLLECTION = /^(Readonly)?(Array|Set|Map)$/;

const membersOf = (type: Type): Type[] => (type.isUnion() ? type.types : [type]);
const leaf = (code: string, json: unknown): Value => ({ code, json, lacks: [] });
const quoted = (text: string): string =>
  JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029]/g, (each) => {
    return `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
/** Only as a computed key does `__proto__` make a property. */
const keyOf = (key: string): string =>
  key === "__proto__" ? '["__proto__"]' : /^[a-z_$][\w$]*$/i.test(key) ? key : quoted(key);

/** Such a type says nothing of what may be given. */
export const isOpen = (type: Type): boolean =>
  membersOf(type).every(({ flags }) => flags & (ANYTHING | NOTHING));

export class ValueReader {
  /** With `widens`, literal types stand for their kind, and tuples for arrays, as after `as const`. */
  constructor(
    private readonly checker: ts.TypeChecker,
    private readonly widens: boolean,
  ) {}

  read(text: string, type: Type): Value | TypeMismatch {
    const isText = !isOpen(type) && membersOf(type).some(({ flags }) => flags & Flags.String);
    const readings = readingsOf(text, !isText).filter(
      // With no type to go by, 007 or 1.10 is more likely a name than a number.
      (datum) => !(isOpen(type) && datum instanceof Digits && String(numberOf(datum)) !== text),
    );
    return firstOf(readings, (datum) => this.fit(datum, type, ""));
  }

  private fit(datum: Datum, type: Type | undefined, path: string): Value | TypeMismatch {
    if (!type || isOpen(type)) return this.fitAny(datum, path);
    const wide = this.widens ? this.checker.getBaseTypeOfLiteralType(type) : type;
    const fitted = firstOf(membersOf(wide), (member) => this.fitMember(datum, member, path));
    return fitted instanceof TypeMismatch && fitted.problem === ""
      ? new TypeMismatch(path, this.needs(wide))
      : fitted;
  }

  private fitAny(datum: Datum, path: string): Value | TypeMismatch {
    if (Array.isArray(datum)) return this.list(datum, () => undefined, path);
    if (datum instanceof Map) return this.object(datum, () => undefined, path);
    if (!(datum instanceof Digits)) return this.plain(datum);
    const value = datum.text.endsWith("n") ? bigintOf(datum) : numberOf(datum);
    return value === undefined ? new TypeMismatch(path, TOO_LONG) : this.plain(value);
  }

  private plain(value: string | number | bigint | boolean | null | undefined): Value {
    if (typeof value === "string") return leaf(quoted(value), value);
    if (typeof value === "bigint") return leaf(`${value}n`, String(value));
    const code = Object.is(value, -0) ? "-0" : String(value);
    return leaf(code, typeof value === "number" && !Number.isFinite(value) ? code : (value ?? null));
  }

  private fitMember(datum: Datum, type: Type, path: string): Value | TypeMismatch {
    const { flags } = type;
    const no = new TypeMismatch(path, "");
    if (type.isIntersection()) {
      // A brand, as in `string & { unit: "m" }`, is no part of the value.
      const primitive = type.types.find((each) => !(each.flags & Flags.Object));
      if (primitive) return this.fitMember(datum, primitive, path);
    }
    if (type.isStringLiteral() || type.isNumberLiteral()) {
      const isNamed = flags & Flags.EnumLiteral && datum === type.symbol.name;
      const value = datum instanceof Digits ? numberOf(datum) : datum;
      return isNamed || value === type.value ? this.plain(type.value) : no;
    }
    if (flags & (Flags.Object | Flags.Intersection | Flags.NonPrimitive))
      return this.fitObject(datum, type, path) ?? no;
    if (typeof datum === "string") return flags & Flags.StringLike ? this.plain(datum) : no;
    if (Array.isArray(datum) || datum instanceof Map) return no;
    if (!(datum instanceof Digits))
      return this.checker.typeToString(type) === String(datum) ? this.plain(datum) : no;
    const value =
      flags & Flags.NumberLike ? numberOf(datum) : flags & Flags.BigIntLike ? bigintOf(datum) : undefined;
    if (value !== undefined) return this.plain(value);
    return flags & Flags.Number && /^[+-]?\d+$/.test(datum.text) ? new TypeMismatch(path, TOO_LONG) : no;
  }

  private fitObject(datum: Datum, type: Type, path: string): Value | TypeMismatch | undefined {
    const { checker } = this;
    const kind = this.kindOf(type);
    const items = (): readonly Type[] => checker.getTypeArguments(type as ts.TypeReference);
    const within = (name: string, value: Value | TypeMismatch): Value | TypeMismatch =>
      value instanceof TypeMismatch ? value : { ...value, code: `new ${name}(${value.code})` };
    if (kind === "Date")
      return typeof datum === "string" && isDate(datum) ? within("Date", this.plain(datum)) : undefined;
    if (kind === "Map" && datum instanceof Map) {
      const [key, value] = items();
      const keyed = (text: string): Value | TypeMismatch =>
        isOpen(key) ? this.plain(text) : this.read(text, key);
      const wrong = [...datum.keys()].find((text) => keyed(text) instanceof TypeMismatch);
      if (wrong !== undefined)
        return new TypeMismatch(path, `has the key ${quoted(wrong)}, which ${this.needs(key)}`);
      return combined(
        [...datum].map(([text, each]) => this.fit(each, value, `${path}.${text}`)),
        (codes) =>
          `new Map([${[...datum.keys()].map((text, at) => `[${(keyed(text) as Value).code}, ${codes[at]}]`).join(", ")}])`,
        (values) => Object.fromEntries([...datum.keys()].map((text, at) => [text, values[at]])),
      );
    }
    if (kind === "object" && datum instanceof Map) return this.fitProperties(datum, type, path);
    if (!Array.isArray(datum)) return undefined;
    if (kind === "Set")
      return within(
        "Set",
        this.list(datum, () => items()[0], path),
      );
    if (kind === "Array") return this.list(datum, () => type.getNumberIndexType(), path);
    if (kind !== "tuple") return undefined;
    const { minLength, fixedLength, hasRestElement } = (type as ts.TupleTypeReference).target;
    if (datum.length < minLength || (datum.length > fixedLength && !hasRestElement)) return undefined;
    return this.list(datum, (at) => (at < fixedLength ? items()[at] : type.getNumberIndexType()), path);
  }

  private fitProperties(datum: Map<string, Datum>, type: Type, path: string): Value | TypeMismatch {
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
        return new TypeMismatch(`${path}.${extra}`, `is no property of its type, which has ${known}`);
      if (lacks.length > 0)
        return new TypeMismatch(lacks[0], "is missing. A value replaces the whole default");
    }
    const typeOf = (key: string): Type | undefined =>
      properties.has(key) ? this.checker.getTypeOfSymbol(properties.get(key)!) : rest;
    const value = this.object(datum, typeOf, path);
    return value instanceof TypeMismatch ? value : { ...value, lacks: [...lacks, ...value.lacks] };
  }

  private list(data: Datum[], typeAt: (at: number) => Type | undefined, path: string): Value | TypeMismatch {
    return combined(
      data.map((each, at) => this.fit(each, typeAt(at), `${path}[${at}]`)),
      (codes) => `[${codes.join(", ")}]`,
      (values) => values,
    );
  }

  private object(
    data: Map<string, Datum>,
    typeOf: (key: string) => Type | undefined,
    path: string,
  ): Value | TypeMismatch {
    const keys = [...data.keys()];
    return combined(
      keys.map((key) => this.fit(data.get(key), typeOf(key), `${path}.${key}`)),
      (codes) => `{${keys.map((key, at) => ` ${keyOf(key)}: ${codes[at]}`).join(",")} }`,
      (values) => Object.fromEntries(keys.map((key, at) => [key, values[at]])),
    );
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
      if (member.isIntersection() && member.types.some((each) => !(each.flags & Flags.Object)))
        return member.types.filter((each) => !(each.flags & Flags.Object)).flatMap(wordsFor);
      if (member.isStringLiteral() || member.isNumberLiteral()) return [JSON.stringify(member.value)];
      if (flags & (Flags.BooleanLiteral | Flags.Null)) return [this.checker.typeToString(member)];
      if (flags & Flags.StringLike) return ["a string"];
      if (flags & Flags.NumberLike) return ["a number"];
      if (flags & Flags.BigIntLike) return ["a whole number"];
      if (!(flags & (Flags.Object | Flags.Intersection | Flags.NonPrimitive))) return [];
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

/** The first that fits, or else the mismatch that got furthest. */
function firstOf<T>(choices: T[], fit: (choice: T) => Value | TypeMismatch): Value | TypeMismatch {
  const mismatches: TypeMismatch[] = [];
  for (const choice of choices) {
    const fitted = fit(choice);
    if (!(fitted instanceof TypeMismatch)) return fitted;
    mismatches.push(fitted);
  }
  return mismatches.sort((a, b) => b.path.length - a.path.length || +!a.problem - +!b.problem)[0];
}

function combined(
  parts: (Value | TypeMismatch)[],
  code: (codes: string[]) => string,
  json: (values: unknown[]) => unknown,
): Value | TypeMismatch {
  const values = parts as Value[];
  return (
    parts.find((part) => part instanceof TypeMismatch) ?? {
      code: code(values.map((each) => each.code)),
      json: json(values.map((each) => each.json)),
      lacks: values.flatMap((each) => each.lacks),
    }
  );
}
