/** For `GLIBC_TUNABLES` at a process's start. A large array then costs a page fault for every 2 MB, and not for every 4 kB. */
export const HUGE_PAGES = "glibc.malloc.hugetlb=1";

/** The setting is for this process, and not for the programs that its tasks start. */
export function hideHugePages(): void {
  const [first, ...others] = process.env.GLIBC_TUNABLES?.split(":") ?? [];
  if (first !== HUGE_PAGES) return;
  if (others.length > 0) process.env.GLIBC_TUNABLES = others.join(":");
  else delete process.env.GLIBC_TUNABLES;
}
