import type { Message } from "../kernel/tslab";
import type { OutputChannel } from "../outputs/output";

/** The comms that pages open to one target, whose name their ids begin with. */
export abstract class CommTarget<Sent> {
  /** By their ids, with the message that sending on one answers. */
  protected readonly open = new Map<string, Message>();

  constructor(
    protected readonly notebook: OutputChannel,
    private readonly name: string,
    /** A page that is closed says nothing, so only the newest comms are kept. */
    private readonly mostOpen: number,
  ) {}

  /** Returns false for a message that is not for us. */
  receive(message: Message): boolean {
    const { wire } = this.notebook;
    const [type, id] = [message.header.msg_type, String(message.content.comm_id)];
    const isOurs =
      type === "comm_open" ? message.content.target_name === this.name : id.startsWith(this.name);
    if (!/^comm_(open|msg|close)$/.test(type) || !isOurs) return false;
    wire.sendState(message, "busy");
    if (type === "comm_close") this.open.delete(id);
    this.take(type, id, message);
    wire.sendState(message, "idle");
    const running = this.notebook.runningRequest();
    if (running) wire.sendState(running, "busy");
    return true;
  }

  protected abstract take(type: string, id: string, message: Message): void;

  protected keepOpen(id: string, message: Message): void {
    this.open.delete(id);
    this.open.set(id, message);
    if (this.open.size > this.mostOpen) this.open.delete(this.open.keys().next().value!);
  }

  protected send(id: string, data: Sent): void {
    this.notebook.wire.send(this.open.get(id)!, "comm_msg", { comm_id: id, data });
  }
}
