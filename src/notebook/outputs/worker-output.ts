import type { Output } from "../../engine";
import { LinePrefixer } from "../../monitoring";

/** What all the tasks of one cell may print. */
const [MOST_CHARS, MOST_LINES] = [200_000, 2000];
/** After this many messages, text is gathered for a moment, to stay under Jupyter's limit on their rate. */
const SENT_AT_ONCE = 100;
const GATHER_MS = 50;

type Stream = Output["stream"];

/** What a cell's tasks print: marked with the task, live, and bounded. */
export class WorkerOutput {
  private readonly prefixers = { stdout: new LinePrefixer(), stderr: new LinePrefixer() };
  private readonly gathered = { stdout: "", stderr: "" };
  private timer?: NodeJS.Timeout;
  private chars = 0;
  private lines = 0;
  private messages = 0;
  private isFull = false;

  constructor(private readonly send: (stream: Stream, text: string) => void) {}

  write({ source, stream, text }: Output): void {
    for (const line of this.isFull ? [] : (text.match(/[^\n]*\n|[^\n]+/g) ?? [])) {
      this.chars += line.length;
      this.lines += Number(line.endsWith("\n"));
      this.isFull = this.chars > MOST_CHARS || this.lines > MOST_LINES;
      if (this.isFull) {
        this.gathered.stderr +=
          "… the rest of what this cell's tasks print is left out. Write long output to a file.\n";
        break;
      }
      this.gathered[stream] += this.prefixers[stream].mark(source, line);
    }
    if (this.messages++ < SENT_AT_ONCE) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), GATHER_MS).unref();
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const stream of ["stdout", "stderr"] as const) {
      if (this.gathered[stream]) this.send(stream, this.gathered[stream]);
      this.gathered[stream] = "";
    }
  }
}
