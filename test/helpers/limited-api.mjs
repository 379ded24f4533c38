import { once } from "node:events";
import http from "node:http";

/** Each says how long a request must wait, or 0 if it is taken. */
export const LIMITS = {
  window(count, per) {
    let [begun, taken] = [undefined, 0];
    return (now) => {
      begun ??= now;
      if (now - begun >= per) [begun, taken] = [now - ((now - begun) % per), 0];
      return taken < count ? (taken++, 0) : begun + per - now;
    };
  },
  bucket(count, per) {
    let [tokens, last] = [count, undefined];
    return (now) => {
      [tokens, last] = [Math.min(count, tokens + ((now - (last ?? now)) * count) / per), now];
      return tokens >= 1 ? (tokens--, 0) : ((1 - tokens) * per) / count;
    };
  },
  sliding(count, per) {
    const times = [];
    return (now) => {
      while (times[0] <= now - per) times.shift();
      return times.length < count ? (times.push(now), 0) : times[0] + per - now;
    };
  },
};

export const HEADERS = {
  ms: (ms) => ({ "retry-after-ms": String(Math.ceil(ms)) }),
  seconds: (ms) => ({ "retry-after": String(Math.ceil(ms / 1000)) }),
  date: (ms) => ({ "retry-after": new Date(Date.now() + ms + 1000).toUTCString() }),
  none: () => ({}),
};

/** Answers like a chat API, on loopback. `requests` has the time of each, and the wait that it was refused with. */
export async function serveLimited(limit, headers = HEADERS.ms, { latency = 0, status = 429 } = {}) {
  const requests = [];
  const server = http.createServer((request, response) => {
    const at = performance.now();
    const wait = limit(at);
    requests.push({ at, wait });
    const answer = (code, body, more) =>
      response.writeHead(code, { "content-type": "application/json", ...more }).end(JSON.stringify(body));
    request.resume();
    if (wait > 0) answer(status, { error: { message: "Slow down" } }, headers(wait));
    else setTimeout(answer, latency, 200, { choices: [{ message: { content: "yes" } }] });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => (server.close(), server.closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests, close };
}
