import { remember } from "../../support/memo";
import type { Part } from "./flow";
import type { Outline, Statement } from "./outline";

/** Some of a cell's statements, with the others of that cell that they depend on. */
export interface Slice {
  /** In their order. */
  statements: Statement[];
  /** Those that give the wanted names their values, or may change them. */
  own: Statement[];
  /** The names of other cells that they use as they run. */
  names: Set<string>;
  /** Those that they only keep. */
  kept: Set<string>;
  changes: Part[];
  isChancy: boolean;
}

/** Any statement that is given data may change it, as a package's function can. One that is given only code does not. */
function makersOf({ statements, imported }: Outline, name: string): Statement[] {
  const definers = statements.filter(({ defines }) => defines.has(name));
  const isCode = imported.has(name) || definers.every(({ isInert, isFunction }) => isInert && isFunction);
  const changers = statements.flatMap(({ defines, later }) =>
    later.changes.some((change) => change.name === name) ? [...defines] : [],
  );
  return statements.filter(
    (each) =>
      each.defines.has(name) ||
      each.now.changes.some((change) => change.name === name) ||
      (!isCode && each.now.uses.has(name) && !each.isShowing && each.defines.size === 0) ||
      changers.some((changer) => each.now.uses.has(changer)),
  );
}

const makers = new WeakMap<Outline, Map<string, Statement[]>>();

/** The slice for some statements, and for the values of some of the cell's names. */
export function sliceOf(outline: Outline, roots: Statement[], wanted: string[] = []): Slice {
  const known = remember(makers, outline, () => new Map());
  const making = (name: string): Statement[] => remember(known, name, () => makersOf(outline, name));
  const own = wanted.flatMap(making);
  const slice: Slice = {
    statements: [],
    own,
    names: new Set(),
    kept: new Set(),
    changes: [],
    isChancy: false,
  };
  const included = new Set([...roots, ...own]);
  const called = new Set<Statement>();
  const use = (name: string): void => {
    if (!outline.locals.has(name)) return void slice.names.add(name);
    for (const statement of making(name)) {
      included.add(statement);
      if (called.has(statement)) continue;
      called.add(statement);
      take(statement.later);
      statement.holds.forEach(use);
    }
  };
  const take = ({ uses, changes, isChancy }: Statement["now"]): void => {
    uses.forEach(use);
    slice.changes.push(...changes);
    slice.isChancy ||= isChancy;
  };
  for (const { now, later, holds } of included) {
    take(now);
    for (const name of [...holds, ...later.uses]) {
      if (outline.locals.has(name)) making(name).forEach((each) => included.add(each));
      else if (holds.has(name)) slice.kept.add(name);
    }
  }
  slice.statements = outline.statements.filter((each) => included.has(each));
  return slice;
}
