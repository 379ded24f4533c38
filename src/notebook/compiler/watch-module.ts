// Puts the hook for settings into a compiled local module.
import MagicString from "magic-string";
import { analyseScopes, aroundTarget, importsForEffect, parse, rootsIn, statementsIn } from "../../capture";
import type { CompiledModule } from "./emit";

export interface InstrumentedModule extends CompiledModule {
  /** From this code back to the compiled one, as JSON. */
  watchedMap: string;
  forEffect: string[];
}

export function watchModule(compiled: CompiledModule): InstrumentedModule {
  const output = new MagicString(compiled.code);
  const program = parse(compiled.code, "cell");
  const roots = rootsIn(analyseScopes(program), (name) => (name === "exports" ? "other" : "global"));
  for (const statement of statementsIn(program, roots)) {
    const [before, after] = aroundTarget(statement);
    output.prependRight(statement.hooked.start, before).appendLeft(statement.hooked.end, after);
  }
  return {
    ...compiled,
    code: output.toString(),
    watchedMap: output.generateMap({ hires: "boundary", source: "module.js" }).toString(),
    forEffect: importsForEffect(program).map(([specifier]) => specifier),
  };
}
