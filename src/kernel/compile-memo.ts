import path from "node:path";
import { currentEngine } from "../apps/engine";
import { stampOf } from "../capture/packages";
import { packedText } from "../codec/graph";
import { lengthOfMark } from "../model/cache-mark";
import { sha256 } from "../support/hash";
import { HOME_DIR } from "../support/places";
import { type Converted, type Tslab, wrap } from "./tslab";

/** The name of these entries in the cache. */
const APP = "(compiled cells)";
const LOCAL_IMPORT = /\b(from|import|require)\s*\(?\s*["']\.{1,2}\//;

/** Checking a cell's types takes longer than restoring it, so what the compiler made of a cached cell is stored too. */
export class CompileMemo {
  private fresh?: { key: string; text: string; ms: number };

  constructor(tslab: Tslab) {
    wrap(tslab.converter, "convert", (convert, declarations, source) => {
      this.fresh = undefined;
      // Only the compiler notices an edit to a local module.
      if (
        lengthOfMark(source) === 0 ||
        LOCAL_IMPORT.test(source) ||
        currentEngine().settings.system.caching === false
      )
        return convert(declarations, source);
      const installed = stampOf([tslab.file, path.join(HOME_DIR, "node_modules/.package-lock.json")]);
      const key = sha256(
        JSON.stringify([
          APP,
          declarations,
          source,
          installed,
          process.argv.includes("--js"),
          [...tslab.compiledModules],
        ]),
      );
      const stored = storedText(key);
      if (stored) return JSON.parse(stored) as Converted;
      const startedAt = performance.now();
      const converted = convert(declarations, source);
      if (converted.output && !converted.sideOutputs)
        this.fresh = {
          key,
          text: JSON.stringify([JSON.stringify(converted)]),
          ms: performance.now() - startedAt,
        };
      return converted;
    });
  }

  /** For a cell that is in the cache. */
  keepLast(): void {
    if (!this.fresh) return;
    const { key, text, ms } = this.fresh;
    const entry = {
      key,
      app: APP,
      closure: "",
      args: "",
      files: [],
      links: [],
      ms,
      result: packedText(text),
    };
    currentEngine().stores.cache.put(entry, () => []);
  }
}

function storedText(key: string): string | undefined {
  try {
    const entry = currentEngine().stores.cache.get(key);
    return entry && (JSON.parse(entry.result.text) as [string])[0];
  } catch {
    // The cell's own look-up tells of the trouble.
    return undefined;
  }
}
