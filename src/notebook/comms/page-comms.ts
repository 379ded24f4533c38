import { currentEngine } from "../../api";
import { OUTPUTS_TARGET, type OutputsMessage, type OutputsRequest } from "../../views/model";
import type { Message } from "../kernel/tslab";
import type { OutputChannel } from "../outputs/output";
import { CommTarget } from "./comm-target";
import { clientOf, type KeptTranscript } from "./transcripts";

const MOST_COMMS = 4;

function cancelEarlier(cellId: string): void {
  const { scheduler, tasks } = currentEngine();
  const left = tasks.underWay
    .values()
    .filter(({ call: { scope } }) => scope.owner.isSuperseded && scope.owner.id === cellId);
  scheduler.cancelAll(left, "its cell was run again");
}

/** Tells each page of the executions that it did not ask for, so that it can put their outputs under their cells. */
export class PageComms extends CommTarget<OutputsMessage> {
  constructor(notebook: OutputChannel) {
    super(notebook, OUTPUTS_TARGET, MOST_COMMS);
    const { transcripts } = notebook.wire;
    transcripts.begun.subscribe((kept) => this.tell(kept, { transcript: kept.transcript }));
    transcripts.ended.subscribe((kept) => this.tell(kept, { ended: kept.transcript.request }));
  }

  protected take(type: string, id: string, message: Message): void {
    if (type === "comm_open") {
      this.keepOpen(id, message);
      for (const kept of this.notebook.wire.transcripts.all())
        this.tell(kept, { transcript: kept.transcript }, [id]);
    }
    const cellId = (message.content.data as Partial<OutputsRequest> | undefined)?.cancelEarlier;
    if (typeof cellId === "string") cancelEarlier(cellId);
  }

  private tell({ client }: KeptTranscript, data: OutputsMessage, ids = [...this.open.keys()]): void {
    for (const id of ids) if (clientOf(this.open.get(id)!) !== client) this.send(id, data);
  }
}
