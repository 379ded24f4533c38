/** Rows that were read before they were asked for. Each is handed out once. */
export class ReadAhead<Row> {
  taken = 0;
  private next = 0;
  private positions?: Map<string, number>;

  constructor(
    private readonly rows: (Row | undefined)[],
    private readonly keyOf: (row: Row) => string,
  ) {}

  take(key: string): Row | undefined {
    const { rows, next } = this;
    // While rows are asked for in their order, no index is needed.
    const position = rows[next] && this.keyOf(rows[next]) === key ? next : this.positionOf(key);
    const row = position === undefined ? undefined : rows[position];
    if (!row) return undefined;
    rows[position!] = undefined;
    this.next = position! + 1;
    this.taken++;
    return row;
  }

  private positionOf(key: string): number | undefined {
    if (!this.positions) {
      const positions = (this.positions = new Map());
      this.rows.forEach((row, position) => row && positions.set(this.keyOf(row), position));
    }
    return this.positions.get(key);
  }
}
