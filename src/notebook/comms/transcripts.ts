import { Emitter } from "../../support/emitter";
import { remember } from "../../support/memo";
import { type CellOutput, outputIn, type Transcript } from "../../views/model";
import type { Message } from "../kernel/tslab";

/** Past this, the cells that changed longest ago are forgotten. */
const MOST_CHARACTERS = 16e6;
/** A stream that grows to twice this keeps only its end. */
const KEPT_OF_STREAM = 500_000;
const CUT = "… earlier lines are left out, since the page was reloaded.\n";
/** What an output or a part of it counts for, if it is no text. Writing it out to measure it would cost too much. */
const [OF_OUTPUT, OF_OBJECT] = [200, 20_000];

/** The Jupyter client that sent a message. A page that is loaded again is a new one. */
export const clientOf = ({ header }: Message): unknown => (header as { session?: string }).session;

function sizeOf({ output: { text, data = {} } }: CellOutput): number {
  const parts = [text ?? "", ...Object.values(data as object)];
  return parts.reduce<number>(
    (sum, part) => sum + (typeof part === "string" ? part.length : OF_OBJECT),
    OF_OUTPUT,
  );
}

export interface KeptTranscript {
  transcript: Transcript;
  client: unknown;
  size: number;
}

/** Keeps the outputs of each cell's latest execution, for a page that was not there to get them. */
export class Transcripts {
  readonly begun = new Emitter<[kept: KeptTranscript]>();
  readonly ended = new Emitter<[kept: KeptTranscript]>();
  private readonly byRequest = new Map<string, KeptTranscript>();
  private readonly displays = new Map<string, { kept: KeptTranscript; entry: CellOutput }[]>();
  private size = 0;

  all(): KeptTranscript[] {
    return [...this.byRequest.values()];
  }

  begin(request: Message, count: number | undefined): void {
    const { cellId } = request.metadata;
    if (cellId === undefined) return;
    for (const old of this.byRequest.values()) if (old.transcript.cellId === cellId) this.forget(old);
    const [id, code] = [request.header.msg_id, String(request.content.code)];
    const transcript = {
      request: id,
      cellId,
      code,
      count,
      isRunning: true,
      changedAt: Date.now(),
      outputs: [],
    };
    const kept = { transcript, client: clientOf(request), size: 0 };
    this.byRequest.set(id, kept);
    this.grow(kept, code.length + OF_OUTPUT);
    this.begun.emit(kept);
  }

  end(request: string): void {
    const kept = this.byRequest.get(request);
    if (!kept) return;
    Object.assign(kept.transcript, { isRunning: false, changedAt: Date.now() });
    this.ended.emit(kept);
  }

  take({ header, parent, content }: Message): void {
    const found = this.byRequest.size > 0 ? outputIn(header.msg_type, content) : undefined;
    if (!found) return;
    const { output, displayId, isUpdate } = found;
    if (!isUpdate) return this.add(this.byRequest.get(parent.msg_id!), { output, displayId });
    for (const { kept, entry } of this.displays.get(displayId!) ?? []) this.change(kept, entry, output);
  }

  private add(kept: KeptTranscript | undefined, entry: CellOutput): void {
    if (!kept) return;
    const { outputs } = kept.transcript;
    const [last, { output, displayId }] = [outputs.at(-1), entry];
    if (
      output.output_type === "stream" &&
      last?.output.output_type === "stream" &&
      last.output.name === output.name
    ) {
      const text = `${last.output.text}${output.text}`;
      const isLong = text.length > 2 * KEPT_OF_STREAM;
      return this.change(kept, last, { ...output, text: isLong ? CUT + text.slice(-KEPT_OF_STREAM) : text });
    }
    outputs.push(entry);
    if (displayId) remember(this.displays, displayId, () => []).push({ kept, entry });
    this.grow(kept, sizeOf(entry));
  }

  private change(kept: KeptTranscript, entry: CellOutput, output: CellOutput["output"]): void {
    const before = sizeOf(entry);
    entry.output = output;
    this.grow(kept, sizeOf(entry) - before);
  }

  private grow(kept: KeptTranscript, by: number): void {
    if (!this.byRequest.has(kept.transcript.request)) return;
    kept.transcript.changedAt = Date.now();
    kept.size += by;
    this.size += by;
    if (kept.size > MOST_CHARACTERS) this.forget(kept);
    if (this.size <= MOST_CHARACTERS) return;
    for (const old of this.all().sort((a, b) => a.transcript.changedAt - b.transcript.changedAt))
      if (this.size > MOST_CHARACTERS) this.forget(old);
  }

  private forget(kept: KeptTranscript): void {
    this.byRequest.delete(kept.transcript.request);
    this.size -= kept.size;
    for (const { displayId } of kept.transcript.outputs) {
      const others = this.displays.get(displayId!)?.filter((place) => place.kept !== kept);
      if (others?.length) this.displays.set(displayId!, others);
      else this.displays.delete(displayId!);
    }
  }
}
