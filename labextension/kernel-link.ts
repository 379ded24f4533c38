import type { Kernel, KernelMessage as Jupyter } from "@jupyterlab/services";
import { Signal } from "@lumino/signaling";
import {
  COMM_TARGET,
  INFO_FIELD,
  type KernelMessage,
  type KernelStatus,
  type Request,
} from "../src/model/kernel-status";
import type { RunView } from "../src/model/run-view";
import type { IKernelRequests } from "./host";

type Answer = Extract<KernelMessage, { id: number }>;

/** The extension's line to one kernel. It opens only once the kernel has loaded the library, since plain tslab knows no comms. */
export class KernelLink implements IKernelRequests {
  session?: string;
  status?: KernelStatus;
  readonly statusChanged = new Signal<this, void>(this);
  readonly sessionChanged = new Signal<this, void>(this);
  private _comm?: Kernel.IComm;
  private _lastId = 0;
  private readonly _waiting = new Map<number, (answer: Answer) => void>();

  constructor(private readonly _kernel: Kernel.IKernelConnection) {
    _kernel.iopubMessage.connect(this._onMessage, this);
    _kernel.statusChanged.connect(
      (_, status) => /restarting|dead|terminating/.test(status) && this._setSession(undefined),
      this,
    );
    _kernel.disposed.connect(() => this._setSession(undefined), this);
    void _kernel.info.then((info) => this._readInfo(info));
  }

  request(request: Request): Promise<RunView | undefined> {
    const id = ++this._lastId;
    return new Promise((resolve, reject) => {
      if (!this._comm) throw new Error("The kernel has not loaded tslab-flow.");
      this._waiting.set(id, ({ view, error }) => {
        this._waiting.delete(id);
        if (error === undefined) resolve(view);
        else reject(new Error(error));
      });
      this._comm.send({ ...request, id });
    });
  }

  private _readInfo(info: object): void {
    const session = (info as Record<string, { session?: string } | undefined>)[INFO_FIELD]?.session;
    if (session) this._setSession(session);
  }

  /** From the moment that it loads the library, a kernel says so in each status message. */
  private _onMessage(_: unknown, { header, metadata }: Jupyter.IIOPubMessage): void {
    if (header.msg_type === "status") this._readInfo(metadata);
  }

  private _setSession(session: string | undefined): void {
    if (session === this.session) return;
    this.session = session;
    this.status = undefined;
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
