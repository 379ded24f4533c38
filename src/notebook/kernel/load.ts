/** Loads the extension of the kernel. Its TypeScript is then taken out of `require`'s cache, all of which is searched for what apps capture. */
export function loadExtension(
  isUsers = require.resolve("typescript") in require.cache,
): typeof import("./extend") {
  const loaded = require("./extend") as typeof import("./extend");
  if (!isUsers) delete require.cache[require.resolve("typescript")];
  return loaded;
}
