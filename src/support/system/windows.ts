// What Windows has in the place of process groups and signals.
import type * as Koffi from "koffi";

export const IS_WINDOWS = process.platform === "win32";

/** JOBOBJECT_EXTENDED_LIMIT_INFORMATION, and the flag in it that ends a job's processes when its last handle closes. */
const LIMITS = { kind: 9, bytes: 144, flagsAt: 16, killOnClose: 0x2000 };
const SET_QUOTA_AND_TERMINATE = 0x101;
const TIMED_OUT = 0x102;

function open() {
  const kernel32 = (require("koffi") as typeof Koffi).load("kernel32.dll");
  return {
    createJob: kernel32.func("intptr_t CreateJobObjectW(void*, void*)"),
    limitJob: kernel32.func("int SetInformationJobObject(intptr_t, int, void*, uint32_t)"),
    assign: kernel32.func("int AssignProcessToJobObject(intptr_t, intptr_t)"),
    openProcess: kernel32.func("intptr_t OpenProcess(uint32_t, int, uint32_t)"),
    close: kernel32.func("int CloseHandle(intptr_t)"),
    wait: kernel32.func("uint32_t WaitForSingleObject(intptr_t, uint32_t)"),
  };
}

let opened: ReturnType<typeof open> | undefined;
const system = (): ReturnType<typeof open> => (opened ??= open());

/** Puts a process, with all that it starts, in a job that ends when we do. Returns how to end it sooner. */
export function confine(pid: number): () => void {
  const { createJob, limitJob, assign, openProcess, close } = system();
  const [job, handle] = [createJob(null, null), openProcess(SET_QUOTA_AND_TERMINATE, 0, pid)];
  const limits = Buffer.alloc(LIMITS.bytes);
  limits.writeUInt32LE(LIMITS.killOnClose, LIMITS.flagsAt);
  limitJob(job, LIMITS.kind, limits, LIMITS.bytes);
  assign(job, handle);
  close(handle);
  return () => close(job);
}

/** Whether an event was set in time. Nothing, if the handle is none. */
export function waitForEvent(handle: number, ms: number): boolean | undefined {
  const outcome = system().wait(handle, ms) as number;
  return outcome === 0 ? true : outcome === TIMED_OUT ? false : undefined;
}
