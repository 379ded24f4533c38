import { isUtf8 } from "node:buffer";
import type Libsql from "libsql";
import { messageOf } from "../text";
import { Damaged } from "./store-trouble";

function prepareWrapped(db: Libsql.Database, sql: string, width: number): Libsql.Statement {
  const names = Array.from({ length: width }, (_, at) => `c${at}`);
  const cells = names.map((name) => `iif(typeof(${name}) = 'text', CAST(${name} AS BLOB), ${name})`);
  const bits = names.map((name, at) => `(typeof(${name}) = 'text') * ${2 ** at}`);
  try {
    // The offset keeps SQLite from computing a column anew for each mention.
    return db.prepare(`WITH found(${names.join()}) AS (SELECT * FROM (${sql}) LIMIT -1 OFFSET 0)
      SELECT ${cells.join()}, ${bits.join(" + ")} FROM found`);
  } catch (error) {
    // The driver's own way to count columns reads their types, and aborts on those too.
    const actual = /^table found has (\d+) values/.exec(messageOf(error))?.[1];
    if (!actual) throw error;
    return prepareWrapped(db, sql, Number(actual));
  }
}

/**
 * A statement that gives rows, as arrays. The driver aborts the process on text that is not UTF-8, as in a
 * damaged file. So text is fetched as bytes, with a last column whose bits say which those are.
 */
export class Query {
  private readonly statement: Libsql.Statement;
  private readonly isWrapped: boolean;

  constructor(db: Libsql.Database, sql: string) {
    this.isWrapped = /^\s*(SELECT|WITH)\b/.test(sql);
    this.statement = (this.isWrapped ? prepareWrapped(db, sql, 1) : db.prepare(sql)).raw(true);
  }

  /** Garbled text is passed on, so that one bad entry need not condemn the rest. */
  first(parameters: unknown[]): unknown[] | undefined {
    const row = this.statement.get(parameters) as unknown[] | undefined;
    return row && this.decoded(row, false);
  }

  all(parameters: unknown[]): unknown[][] {
    return (this.statement.all(parameters) as unknown[][]).map((row) => this.decoded(row, true));
  }

  private decoded(row: unknown[], isStrict: boolean): unknown[] {
    for (let at = 0, bits = this.isWrapped ? (row.pop() as number) : 0; bits > 0; at++, bits >>= 1) {
      if ((bits & 1) === 0) continue;
      const bytes = Buffer.from(row[at] as ArrayBuffer);
      if (isStrict && !isUtf8(bytes)) throw new Damaged("some of its text is garbled");
      row[at] = bytes.toString();
    }
    return row;
  }
}
