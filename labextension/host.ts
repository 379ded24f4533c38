import type { ISignal } from "@lumino/signaling";
import type { Answer, Request, RunView } from "../src/views/model";

export interface ISettings {
  colorBy: "state" | "app";
  maxHeight: number;
  statusBar: boolean;
}

export interface IKernelRequests {
  request(request: Request): Promise<RunView | undefined>;
  /** The whole answer. A kernel that only relays another's run has none to give. */
  ask?(request: Request): Promise<Answer>;
}

export interface IPlace {
  source: string;
  cellId: string;
  line: number;
  column: number;
}

/** What the renderers need from JupyterLab. */
export interface IHost {
  readonly settings: ISettings;
  /** The settings have changed, or a kernel has come or gone. */
  readonly changed: ISignal<unknown, void>;
  /** The running kernel that a view came from, if it still runs. */
  kernelOf(session: string | undefined): IKernelRequests | undefined;
  /** The present kernel of the notebook that an element is in. It can read the history. */
  readerFor(element: HTMLElement): IKernelRequests | undefined;
  /** Shows what a kernel has just sent, as an output would. */
  render(bundle: Record<string, unknown>): Promise<HTMLElement>;
  /** Puts the cursor at a place in the notebook that `from` is in. */
  goTo(place: IPlace, from: HTMLElement): void;
}
