import {
  copyOf,
  type Handle,
  isAllText,
  keepForNextTask,
  origins,
  type Packed,
  takeKeptMapping,
} from "../../codec";
import type { Job } from "../protocol/protocol";

const isConfined = (packed: Packed | undefined): boolean =>
  !packed ||
  (packed.imports.length === 0 &&
    packed.codes.every((code) => code.isConfined) &&
    packed.shared.every((value) => isConfined(value.packed)));

/** The large buffers of a job that has nowhere to keep them: it reaches no module or global, and nothing of it runs later. */
export class BorrowedBuffers {
  private readonly lent: [Handle, ArrayBufferLike][] = [];

  static for({
    head: { fn, reach, environment, resources, setups },
    call,
  }: Job): BorrowedBuffers | undefined {
    const hasBytes =
      (call !== undefined && !isAllText(call)) || (fn !== undefined && fn.packed.blobs.length > 0);
    return hasBytes &&
      reach === 0 &&
      !resources &&
      environment.serializers.length === 0 &&
      !setups &&
      isConfined(fn?.packed) &&
      isConfined(call)
      ? new BorrowedBuffers()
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
