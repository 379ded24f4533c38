/** Starts each line of a stream with the name of the task that wrote it. */
export class LinePrefixer {
  /** The task whose line has no end yet. */
  private open?: string;

  mark(source: string, text: string): string {
    let marked = "";
    for (const line of text.match(/[^\n]*\n|[^\n]+/g) ?? []) {
      if (this.open !== source) marked += `${this.open === undefined ? "" : "\n"}[${source}] `;
      marked += line;
      this.open = line.endsWith("\n") ? undefined : source;
    }
    return marked;
  }
}
