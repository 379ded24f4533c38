import type { Kernel, KernelMessage as Jupyter } from "@jupyterlab/services";
import { Signal } from "@lumino/signaling";
import {
  type Answer,
  COMM_TARGET,
  INFO_FIELD,
  type KernelMessage,
  type KernelStatus,
  type Request,
  type RunView,
} from "../src/views/model";
import type { IKernelRequests } from "./host";

const sessionIn = (info: object): string | undefined =>
  (info as Record<string, { session?: string } | undefined>)[INFO_FIELD]?.session;

/** The extension's line to one kernel. It opens only once the kernel has loaded the library, since plain tslab knows no comms. */
export class KernelLink implements IKernelRequests {
  session?: string;
  status?: KernelStatus;
  readonly statusChanged = new Signal<this, void>(this);
  readonly sessionChanged = new Signal<this, void>(this);
  private _comm?: Kernel.IComm;
  private _page?: { notebook: string; isWatched: boolean };
  private readonly _ended = new Set<string>();
  private _lastId = 0;
  private readonly _waiting = new Map<number, (answer: Answer) => void>();

  constructor(private readonly _kernel: Kernel.IKernelConnection) {
    _kernel.iopubMessage.connect(this._onMessage, this);
    _kernel.statusChanged.connect(
      (_, status) => /restarting|dead|terminating/.test(status) && this._end(),
      this,
    );
    _kernel.disposed.connect(() => this._setSession(undefined), this);
    // If the server comes back with the kernel, that greets us again.
    _kernel.connectionStatusChanged.connect(
      (_, status) => status === "disconnected" && this._setSession(undefined),
      this,
    );
    void _kernel.info.then((info) => {
      const session = sessionIn(info);
      if (session && !this._ended.has(session)) this._setSession(session);
    });
  }

  async request(request: Request): Promise<RunView | undefined> {
    return (await this.ask(request)).view;
  }

  ask(request: Request): Promise<Answer> {
    const id = ++this._lastId;
    return new Promise((resolve, reject) => {
      if (!this._comm) throw new Error("The kernel has not loaded tslab-flow.");
      this._waiting.set(id, (answer) => {
        this._waiting.delete(id);
        if (answer.error === undefined) resolve(answer);
        else reject(new Error(answer.error));
      });
      this._comm.send({ ...request, id });
    });
  }

  /** Tells the kernel what is new of its notebook's name, and of whether the panel shows it. */
  describePage(notebook: string | undefined, isWatched: boolean): void {
    notebook ??= this._page?.notebook;
    if (!this._comm || notebook === undefined) return;
    if (this._page?.notebook === notebook && this._page.isWatched === isWatched) return;
    this._page = { notebook, isWatched };
    // The kernel may have gone meanwhile.
    this.ask({ method: "page", ...this._page }).catch(() => {});
  }

  /** From the moment that it loads the library, a kernel says so in each status message. One that does not is a new kernel. */
  private _onMessage(_: unknown, { header, parent_header, metadata }: Jupyter.IIOPubMessage): void {
    if (header.msg_type !== "status") return;
    const session = sessionIn(metadata);
    // Whoever restarts it, from this page or another, it is asked to shut down first.
    if ((parent_header as Partial<Jupyter.IHeader>).msg_type === "shutdown_request") this._end(session);
    else if (session === undefined || !this._ended.has(session)) this._setSession(session);
  }

  /** A kernel that is on its way out still talks, which must not bring its tasks back to life. */
  private _end(session = this.session): void {
    if (session !== undefined) this._ended.add(session);
    if (session === this.session) this._setSession(undefined);
  }

  private _setSession(session: string | undefined): void {
    if (session === this.session) return;
    this.session = session;
    this.status = this._page = undefined;
    this._comm?.dispose();
    this._comm = undefined;
    this._waiting.forEach((answer, id) => answer({ id, error: "The kernel has gone." }));
    if (session !== undefined && !this._kernel.isDisposed) this._open();
    this.sessionChanged.emit();
    this.statusChanged.emit();
  }

  private _open(): void {
    // JupyterLab gives comms only to the first connection to a kernel.
    if (!this._kernel.handleComms) return;
    const comm = (this._comm = this._kernel.createComm(
      COMM_TARGET,
      `${COMM_TARGET}-${Math.random().toString(36).slice(2)}`,
    ));
    comm.onMsg = ({ content }) => {
      const message = content.data as unknown as KernelMessage;
      if ("id" in message) return this._waiting.get(message.id)?.(message);
      this.status = message.status;
      this.statusChanged.emit();
    };
    comm.open({});
  }
}
