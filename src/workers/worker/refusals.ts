// Tells from an error that a server wants a pause.

export interface ServerRefusal {
  status: number;
  /** How long it asks for, if it says. */
  ms?: number;
}

const MOST_LINKS = 5;

function headerIn(headers: unknown, name: string): string | undefined {
  if (typeof headers !== "object" || headers === null) return undefined;
  const { get } = headers as { get?: (name: string) => unknown };
  const value =
    typeof get === "function"
      ? get.call(headers, name)
      : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  return value == null || value === "" ? undefined : String([value].flat()[0]);
}

function msAskedIn(headers: unknown): number | undefined {
  const [exact, after, sent] = ["retry-after-ms", "retry-after", "date"].map((name) =>
    headerIn(headers, name),
  );
  // The server's clock may differ from ours. Its own is in whole seconds, so this errs towards longer.
  const now = Math.abs(Date.parse(sent ?? "") - Date.now()) > 2000 ? Date.parse(sent!) : Date.now();
  const ms = [Number(exact), 1000 * Number(after), Date.parse(after ?? "") - now].find(Number.isFinite);
  return ms === undefined ? undefined : Math.max(ms, 0);
}

/**
 * The SDKs of OpenAI and Anthropic have `status` and `headers`, and that of `ai` has `statusCode` and `responseHeaders`, under
 * `lastError` after its own retries. axios and got have them on `response`.
 */
export function refusalIn(thrown: unknown): ServerRefusal | undefined {
  let error = thrown as Record<string, unknown> | undefined;
  let found: ServerRefusal | undefined;
  try {
    for (let links = 0; error && links < MOST_LINKS; links++) {
      const response = (error.response ?? {}) as Record<string, unknown>;
      const status = error.status ?? error.statusCode ?? response.status ?? response.statusCode;
      if (status === 429 || status === 503)
        found = { status, ms: msAskedIn(error.headers ?? error.responseHeaders ?? response.headers) };
      if (found?.ms !== undefined) break;
      error = (error.lastError ?? error.cause) as typeof error;
    }
  } catch {
    // A getter has thrown.
  }
  return found;
}
