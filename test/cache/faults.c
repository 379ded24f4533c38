// Preloaded, it makes the system refuse what tests cannot make a real file system refuse.
// FAULT=locks: ENOLCK, as on NFS without locking. FAULT=quota or FAULT=denied: EDQUOT or EACCES under FAULT_DIR.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define FAIL(code) return errno = code, -1

static int is(const char *fault) { return getenv("FAULT") && !strcmp(getenv("FAULT"), fault); }

static int is_inside(const char *path) { return !strncmp(path, getenv("FAULT_DIR"), strlen(getenv("FAULT_DIR"))); }

static int is_over_quota(int fd) {
  char link[32], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  return is("quota") && readlink(link, path, sizeof path - 1) > 0 && is_inside(path);
}

#define LAST(type, after) va_list rest; va_start(rest, after); type last = va_arg(rest, type); va_end(rest)

#define FCNTL(name) int name(int fd, int command, ...) { \
  LAST(void *, command); \
  if (is("locks") && (command == F_GETLK || command == F_SETLK || command == F_SETLKW)) FAIL(ENOLCK); \
  return REAL(name)(fd, command, last); \
}
FCNTL(fcntl)
FCNTL(fcntl64)

#define OPEN(name) int name(const char *path, int flags, ...) { \
  LAST(int, flags); \
  if (is("denied") && (flags & O_ACCMODE) != O_RDONLY && is_inside(path)) FAIL(EACCES); \
  return REAL(name)(path, flags, last); \
}
OPEN(open)
OPEN(open64)

ssize_t write(int fd, const void *bytes, size_t count) {
  if (is_over_quota(fd)) FAIL(EDQUOT);
  return REAL(write)(fd, bytes, count);
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t at) {
  if (is_over_quota(fd)) FAIL(EDQUOT);
  return REAL(pwrite64)(fd, bytes, count, at);
}
