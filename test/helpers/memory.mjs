// The memory of a process and its descendants, in all. It needs Linux's /proc.
import fs from "node:fs";

export const canWatchMemory = fs.existsSync("/proc/self/smaps_rollup");

/** A process may end between being listed and being read. */
function read(pid, name) {
  try {
    return fs.readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch (error) {
    if (error.code === "ENOENT" || error.code === "ESRCH") return "";
    throw error;
  }
}

const bytesOf = (field, text) => 1024 * Number(new RegExp(`^${field}: +(\\d+) kB`, "m").exec(text)?.[1] ?? 0);

function processTree(root) {
  const parents = fs
    .readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => [Number(pid), Number(/.*\) \S (\d+)/s.exec(read(pid, "stat"))?.[1])]);
  const tree = new Set([root]);
  for (const member of tree) for (const [pid, parent] of parents) if (parent === member) tree.add(pid);
  return [...tree];
}

/** Pss, less the pages of files in /dev/shm, which are counted there whether or not they are mapped. */
function ownBytes(pid) {
  const rollup = read(pid, "smaps_rollup");
  if (bytesOf("Pss_Shmem", rollup) === 0) return bytesOf("Pss", rollup);
  // Pss_Shmem also has shared memory from elsewhere, so the mappings must be told apart.
  let total = 0;
  for (const mapping of read(pid, "smaps").split(/^(?=[0-9a-f]+-[0-9a-f]+ )/m)) {
    const pss = bytesOf("Pss", mapping);
    // Pages written in a private mapping are copies, and no part of the file.
    total += / \/dev\/shm\//.test(mapping) ? Math.min(pss, bytesOf("Anonymous", mapping)) : pss;
  }
  return total;
}

function bytesInShm() {
  const { blocks, bfree, bsize } = fs.statfsSync("/dev/shm");
  return (blocks - bfree) * bsize;
}

/**
 * Samples the Pss of a process tree plus the growth of /dev/shm, until `stop()`, which gives the peak in bytes.
 * Call it from another process, whose timers the work cannot hold up. What others put in /dev/shm counts too.
 */
export function watchMemory(pid, everyMs = 25) {
  if (!canWatchMemory)
    throw new Error("Memory cannot be measured here: it needs Linux's /proc/PID/smaps_rollup.");
  const shmBefore = bytesInShm();
  let peak = 0;
  const sample = () => {
    const own = processTree(pid).reduce((total, member) => total + ownBytes(member), 0);
    peak = Math.max(peak, own + Math.max(0, bytesInShm() - shmBefore));
  };
  const timer = setInterval(sample, everyMs).unref();
  return {
    stop() {
      clearInterval(timer);
      sample();
      return peak;
    },
  };
}
