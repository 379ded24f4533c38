// Node loads an ES module once for each URL. So an edited one is given a new URL, also where another imports it.
import Module from "node:module";
import { pathToFileURL } from "node:url";

type Resolved = { url: string };
type Resolve = (specifier: string, context: object) => Resolved | Promise<Resolved>;

/** Its text is sent to another thread, so it may use nothing from outside. */
function hookFor(urls: string[], query: string) {
  const renamed = (found: Resolved): Resolved => {
    const [url] = found.url.split("?");
    return urls.includes(url) ? { ...found, url: url + query } : found;
  };
  return (specifier: string, context: object, next: Resolve) => {
    const found = next(specifier, context);
    return "then" in found ? found.then(renamed) : renamed(found);
  };
}

let edition = 0;

export function giveNewUrls(files: Iterable<string>): void {
  const args: Parameters<typeof hookFor> = [
    Array.from(files, (file) => pathToFileURL(file).href),
    `?edit=${++edition}`,
  ];
  const { registerHooks } = Module as { registerHooks?(hooks: object): void };
  if (registerHooks) return registerHooks({ resolve: hookFor(...args) });
  // Node 20 has only hooks that run in a thread of their own.
  const text = `export const resolve = (${hookFor})(...${JSON.stringify(args)});`;
  Module.register(`data:text/javascript,${encodeURIComponent(text)}`);
}
