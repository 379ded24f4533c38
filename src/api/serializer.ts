import { type AnyFunction, sourceOf } from "../capture";
import { digest, type Serializer, Template, testOf } from "../codec";
import { currentScope, packagesOf, reachOf, type RegisteredSerializer, shipping } from "../engine";
import { ConfigError } from "../support/errors";
import { optionChecker, requireFunction } from "../support/validate";
import { currentEngine, requireCell } from "./engine";

/* eslint-disable @typescript-eslint/no-explicit-any -- so that parameters with no annotation are `any`, as in a cell */

const checkOptions = optionChecker((is) => ({ pack: is.fn, unpack: is.fn }), ["pack", "unpack"]);

const OF_PARTS = shipping("serializer()", "Let its functions use only code and plain data.");

const isClass = (fn: AnyFunction): boolean =>
  fn.prototype !== undefined &&
  (sourceOf(fn).startsWith("class") ||
    /^[A-Z]/.test(fn.name) ||
    Reflect.ownKeys(fn.prototype as object).length > 1);

/**
 * Says how a kind of value is copied, hashed and stored: the instances of a class, or the objects
 * that pass a test. Both functions are sent to workers, as an app's helpers are.
 *
 * @example serializer(Money, { pack: (money) => money.toString(), unpack: (text) => Money.parse(text) });
 */
export function serializer<T = any, Packed = any>(
  classOrTest:
    | (abstract new (...args: any[]) => T)
    | ((value: any) => value is T)
    | ((value: any) => unknown)
    // For a class whose constructor is private.
    | AnyFunction,
  options: { pack(value: T): Packed; unpack(packed: Packed): T },
): void {
  requireFunction(classOrTest, "serializer()");
  checkOptions(options, "serializer()");
  requireCell("serializer()");
  if (classOrTest === (Object as unknown) || classOrTest === (Array as unknown))
    throw new ConfigError(
      `serializer() cannot take over every ${classOrTest.name}. Give it a test that picks out your kind.`,
    );
  const { pack, unpack } = options;
  const className = isClass(classOrTest) ? classOrTest.name : undefined;
  const own: Serializer = {
    matches: (value) => testOf(classOrTest, className !== undefined, value),
    recipe: (value) => [unpack, pack(value as T)],
  };
  const snapshot = (): ReturnType<RegisteredSerializer["snapshot"]> => {
    const templates = [classOrTest, pack, unpack].map(
      (fn) => new Template(fn, { ...OF_PARTS, serializers: [own] }),
    );
    const [{ graph }] = templates;
    return {
      shipped: { className, parts: templates.map(({ shared }) => shared) },
      digest: templates.map((each) => digest(each.graph.root)).join(),
      reach: className === undefined ? reachOf(graph) : 0,
      packages: className === undefined ? [] : [...packagesOf(graph)],
      isCurrent: () => templates.every((each) => each.isCurrent()),
    };
  };
  currentEngine().environments.addSerializer({
    target: className === undefined ? sourceOf(classOrTest) : classOrTest,
    owner: currentScope().owner,
    ...own,
    snapshot,
    last: snapshot(),
  });
}
