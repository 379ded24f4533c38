import type * as Koffi from "koffi";

const [READ_AND_WRITE, SHARED, PRIVATE, FAILED] = [3, 1, 2, 2n ** 64n - 1n];

const [DONT_NEED, FIXED] = [4, 0x10];
const LOCK = { shared: 1, exclusive: 2, atOnce: 4 };
/** The number of Linux's system call, and two of its operations. */
const FUTEX = process.platform === "linux" ? { x64: 202, arm64: 98 }[process.arch as string] : undefined;
const [WAIT, WAKE] = [0, 1];

function open() {
  const koffi = require("koffi") as typeof Koffi;
  const libc = koffi.load(null as never);
  const munmap = libc.func("int munmap(void*, size_t)");
  return {
    koffi,
    libc,
    munmap,
    madvise: libc.func("int madvise(void*, size_t, int)"),
    flock: libc.func("int flock(int, int)"),
    futex: FUTEX ? libc.func("long syscall(long, void*, int, int, void*)") : undefined,
    mmap: libc.func("void* mmap(void*, size_t, int, int, int, long)"),
    // A buffer cannot be detached, so its pages go only when it has been collected.
    mappings: new FinalizationRegistry<[bigint, number]>((mapping) => munmap(...mapping)),
  };
}

let opened: ReturnType<typeof open> | null | undefined;

/** Nothing where there is no binary for this system, as on a node that was sent only our JavaScript. */
function system(): typeof opened {
  try {
    return opened === undefined ? (opened = open()) : opened;
  } catch {
    return (opened = null);
  }
}

function map(fd: number, bytes: number, flags: number): { memory: ArrayBuffer; address: bigint } | undefined {
  const { koffi, mmap } = system() ?? {};
  const address = mmap?.(null, bytes, READ_AND_WRITE, flags, fd, 0) as bigint | undefined;
  if (!address || address === FAILED || address === 0xffffffffn) return undefined;
  return { memory: koffi!.view(address, bytes), address };
}

/** A file as memory that every process which maps it shares. Nothing where that is not to be had. */
export function mapShared(fd: number, bytes: number): ArrayBuffer | undefined {
  const mapped = map(fd, bytes, SHARED);
  if (mapped) system()!.mappings.register(mapped.memory, [mapped.address, bytes]);
  return mapped?.memory;
}

/** The same, copy-on-write. The caller must `unmap` it. */
export const mapPrivate = (fd: number, bytes: number): ReturnType<typeof map> => map(fd, bytes, PRIVATE);

/** Puts another file behind a private mapping of the same length. */
export function remap(address: bigint, fd: number, bytes: number): boolean {
  return system()!.mmap(address, bytes, READ_AND_WRITE, PRIVATE | FIXED, fd, 0) === address;
}

/** Drops what was written to a private mapping. Only Linux does that for this advice. */
export function discardWrites(address: bigint, bytes: number): boolean {
  return process.platform === "linux" && system()?.madvise(address, bytes, DONT_NEED) === 0;
}

/** `Atomics.wait` on the first word, for memory that processes share. Where there is no such thing, it returns at once. */
export function waitOn(words: Int32Array, value: number, ms: number): void {
  system()?.futex?.(FUTEX, words, WAIT, value, BigInt64Array.of(0n, BigInt(ms * 1e6)));
}

export function wake(words: Int32Array): void {
  system()?.futex?.(FUTEX, words, WAKE, 1, null);
}

export function tryLock(fd: number, kind: "shared" | "exclusive"): boolean {
  return system()?.flock(fd, LOCK[kind] | LOCK.atOnce) === 0;
}

/** What names a Mac for good. */
export function hostUuid(): string | undefined {
  if (process.platform !== "darwin") return undefined;
  const [id, forEver] = [Buffer.alloc(16), Buffer.alloc(16)];
  return system()?.libc.func("int gethostuuid(void*, void*)")(id, forEver) === 0
    ? id.toString("hex")
    : undefined;
}

export function unmap(address: bigint, bytes: number): void {
  system()?.munmap(address, bytes);
}

/**
 * A test of whether the process's environment is still as now, with its `count` variables. glibc
 * never frees or changes an entry, so equal pointers mean equal texts. Nothing on other systems.
 */
export function watchEnviron(count: number): (() => boolean) | undefined {
  try {
    const { koffi, libc } = system()!;
    libc.symbol("gnu_get_libc_version", "void*");
    const holder = libc.symbol("environ", "void*");
    const width = koffi.sizeof("void*");
    const list = koffi.decode(holder, "void*") as bigint;
    const entries = Buffer.from(koffi.view(list, (count + 1) * width));
    const copy = Buffer.from(entries);
    if (copy.subarray(-width).some(Boolean)) return undefined;
    return () => koffi.decode(holder, "void*") === list && entries.equals(copy);
  } catch {
    return undefined;
  }
}
