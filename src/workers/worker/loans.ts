import type { Code } from "../../capture/closures/code";
import type { Handle } from "../../codec/blobs/bytes";
import { keepForNextTask, takeKeptMapping } from "../../codec/blobs/mappings";
import { copyOf, origins } from "../../codec/blobs/read";
import type { Packed } from "../../codec/graph";
import { remember } from "../../support/memo";
import type { JobHead } from "../protocol/protocol";

const RUNS_LATER =
  /\b(async|then|Promise|set(Timeout|Interval|Immediate)|queueMicrotask|FinalizationRegistry|Message\w+|\w+Channel|Abort\w+|\w+Stream|crypto)\b/;
const CHANGES_BUILT_IN =
  /\b[A-Z]\w*(\.\w+|\[[^\]]*\])+\s*(\?\?|\|\|)?=(?!=)|\b(assign|defineProperty|set)\(\s*[A-Z]/;

const verdicts = new WeakMap<Code, boolean>();
const endsWithCall = (code: Code): boolean =>
  remember(
    verdicts,
    code,
    () => code.loads.length === 0 && !RUNS_LATER.test(code.text) && !CHANGES_BUILT_IN.test(code.text),
  );

const isConfined = (packed: Packed | undefined): boolean =>
  !packed ||
  (packed.imports.length === 0 &&
    packed.codes.every(endsWithCall) &&
    packed.shared.every((value) => isConfined(value.packed)));

/** The large buffers of a job that has nowhere to keep them: it reaches no module or global, and nothing of it runs later. */
export class Loans {
  private readonly lent: [Handle, ArrayBufferLike][] = [];

  static for({ fn, call, reach, world, resources, setups }: JobHead): Loans | undefined {
    const hasBytes = call !== undefined || fn!.packed.blobs.length > 0;
    return hasBytes &&
      reach === 0 &&
      !resources &&
      world.serializers.length === 0 &&
      !setups &&
      isConfined(fn?.packed) &&
      isConfined(call)
      ? new Loans()
      : undefined;
  }

  readonly lend = (handle: Handle): ArrayBufferLike => {
    const buffer = takeKeptMapping(handle) ?? copyOf(handle);
    origins.set(buffer, new WeakRef(handle));
    this.lent.push([handle, buffer]);
    return buffer;
  };

  end(): void {
    for (const [handle, buffer] of this.lent.splice(0)) keepForNextTask(handle, buffer as ArrayBuffer);
  }
}
