import { currentEngine } from "../../api";
import { OUTPUTS_TARGET, type OutputsMessage, type OutputsRequest } from "../../views/model";
import type { Message } from "../kernel/tslab";
import { clientOf, type KeptTranscript, type Transcripts } from "./transcripts";

/** A page that is closed says nothing, so only the newest comms are kept. */
const MOST_COMMS = 4;

function cancelEarlier(cellId: string): void {
  const { scheduler, tasks } = currentEngine();
  const left = tasks.underWay
    .values()
    .filter(({ call: { scope } }) => scope.owner.isSuperseded && scope.owner.id === cellId);
  scheduler.cancelAll(left, "its cell was run again");
}

/** Tells each page of the executions that it did not ask for, so that it can put their outputs under their cells. */
export class PageComms {
  private readonly open = new Map<string, Message>();

  constructor(
    private readonly transcripts: Transcripts,
    private readonly send: (request: Message, type: string, content: object) => void,
  ) {
    transcripts.begun.subscribe((kept) => this.tell(kept, { transcript: kept.transcript }));
    transcripts.ended.subscribe((kept) => this.tell(kept, { ended: kept.transcript.request }));
  }

  /** Returns false for a message that is not for us. */
  receive(message: Message): boolean {
    const [type, id] = [message.header.msg_type, String(message.content.comm_id)];
    if (!/^comm_(open|msg|close)$/.test(type) || !id.startsWith(OUTPUTS_TARGET)) return false;
    this.send(message, "status", { execution_state: "busy" });
    if (type === "comm_close") this.open.delete(id);
    if (type === "comm_open") this.greet(id, message);
    const cellId = (message.content.data as Partial<OutputsRequest> | undefined)?.cancelEarlier;
    if (typeof cellId === "string") cancelEarlier(cellId);
    this.send(message, "status", { execution_state: "idle" });
    const running = this.transcripts.running;
    if (running) this.send(running, "status", { execution_state: "busy" });
    return true;
  }

  private greet(id: string, message: Message): void {
    this.open.set(id, message);
    if (this.open.size > MOST_COMMS) this.open.delete(this.open.keys().next().value!);
    for (const kept of this.transcripts.all()) this.tell(kept, { transcript: kept.transcript }, [id]);
  }

  private tell({ client }: KeptTranscript, data: OutputsMessage, ids = [...this.open.keys()]): void {
    for (const id of ids) {
      const opening = this.open.get(id)!;
      if (clientOf(opening) !== client) this.send(opening, "comm_msg", { comm_id: id, data });
    }
  }
}
