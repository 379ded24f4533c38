import { Emitter } from "../../support/emitter";
import { log } from "../../support/log";
import { messageOf } from "../../support/text";
import { OUTPUTS_FIELD } from "../../views/model";
import { Transcripts } from "../comms/transcripts";
import { AbortWindow } from "./abort-window";
import { type Message, type Socket, type Tslab, wrap } from "./tslab";

/** Sends our own messages to the notebook, and can hold back tslab's word that a cell has ended, or the next cell. */
export class Wire {
  /** Runs before the reply to a cell is sent, and may add to it. */
  beforeReply: (reply: Message) => Promise<void> = async () => {};
  /** Is shown each message that arrives, and says whether it has dealt with it. */
  takes: (message: Message) => boolean = () => false;
  /** Each message, of ours or of tslab's, that is no ending of a cell. */
  readonly published = new Emitter<[message: Message]>();
  readonly abortWindow = new AbortWindow();
  readonly transcripts = new Transcripts();
  private channel?: { key: string; iopub: Socket };
  /** Replies, and the idle states that follow them, stay in order behind one that is held back. */
  private endings: Promise<void> = Promise.resolve();

  /** `greeting` is added to the metadata of every status message. */
  constructor(tslab: Tslab, greeting: object) {
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the wrapper's own `this` is the message
    const wire = this;
    const probe = {};
    wrap(tslab.Message.prototype, "signAndSend", function (send, key, socket) {
      if (this.content === probe) return wire.connect(key, socket);
      if (this.header.msg_type === "status")
        Object.assign(this.metadata, greeting, { [OUTPUTS_FIELD]: true });
      const isReply = this.header.msg_type === "execute_reply";
      const isIdle = this.parent.msg_type === "execute_request" && this.content.execution_state === "idle";
      if (!isReply && !isIdle) return (wire.published.emit(this), send(key, socket));
      if (isReply && this.content.status === "error") wire.abortWindow.open();
      // Replies that were held back go in a burst, like output: see the time-out below.
      if (isReply) socket.sendTimeout = 0;
      const { closed } = wire.abortWindow;
      wire.endings = wire.endings
        // Whoever waits for this reply before sending the next cell must not have that aborted.
        .then(() => closed)
        .then(() => (isReply ? wire.beforeReply(this) : undefined))
        .catch((error) => log("warn", "a cell's outputs could not be finished", { why: messageOf(error) }))
        .then(() => (isIdle && wire.transcripts.end(this.parent.msg_id!), send(key, socket)))
        .catch(() => {});
    });
    if (tslab.importing) {
      tslab.jupyter.lastWriteDisplayData!(probe, false);
      if (!this.channel) throw new Error("its socket was not found");
    }

    this.published.subscribe((message) => this.transcripts.take(message));
    wrap(tslab.jupyter.ZmqServer.prototype, "handleShellMessage", async function (handle, socket, ...frames) {
      const { abortWindow } = wire;
      if (!wire.channel) wire.connect(this.connInfo.key, this.iopub);
      const message = tslab.Message.fromRaw(wire.channel!.key, frames);
      // Each page asks for the history. tslab has no answer, and would print a diagnostic under the latest cell.
      if (message.header.msg_type === "history_request" || wire.takes(message)) return;
      const isAtRisk = abortWindow.isOpen && message.header.msg_type === "execute_request";
      if (isAtRisk && abortWindow.holds()) await abortWindow.closed;
      await handle(socket, ...frames);
    });
  }

  /** Publishes a message as an answer to `request`. */
  send(request: Message, type: string, content: object): void {
    try {
      const message = request.createReply();
      message.header.msg_type = type;
      message.content = content as Message["content"];
      message.signAndSend(this.channel!.key, this.channel!.iopub);
    } catch (error) {
      log("warn", "a message could not be sent to the notebook", { type, why: messageOf(error) });
    }
  }

  sendState(request: Message, state: "busy" | "idle"): void {
    this.send(request, "status", { execution_state: state });
  }

  private connect(key: string, iopub: Socket): void {
    this.channel = { key, iopub };
    // With any other time-out, ZeroMQ puts off one send in 512 and throws for those that follow it.
    iopub.sendTimeout = 0;
    // With a limit, it drops what a slow reader has not taken.
    iopub.sendHighWaterMark = 0;
  }
}
