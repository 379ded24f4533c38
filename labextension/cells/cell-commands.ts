import type { JupyterFrontEnd } from "@jupyterlab/application";
import type { ICellModel } from "@jupyterlab/cells";
import type { INotebookTracker, NotebookPanel } from "@jupyterlab/notebook";
import { LabIcon } from "@jupyterlab/ui-components";
import { CACHE_MARK, markIn } from "../../src/views/model";
import type { LabHost } from "../lab-host";
import { OutdatedCells } from "./outdated-cells";

export const CELL_COMMANDS = {
  toggleCache: "tslab-flow:toggle-cell-cache",
  runAfresh: "tslab-flow:run-cell-afresh",
  runOutdated: "tslab-flow:run-outdated",
};

const icon = (name: string, path: string): LabIcon =>
  new LabIcon({
    name: `tslab-flow:${name}`,
    svgstr: `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" width="16"><path class="jp-icon3" fill="#616161" fill-rule="evenodd" d="${path}"/></svg>`,
  });

const STORE =
  "M4 6a8 3 0 0 1 16 0v1a8 3 0 0 1-16 0zM4 9.5a8 3 0 0 0 16 0v3a8 3 0 0 1-16 0zM4 15a8 3 0 0 0 16 0v3a8 3 0 0 1-16 0z";
const AGAIN =
  "M12 3a9 9 0 1 0 9 9h-2a7 7 0 1 1-2.3-5.2L14.5 9H21V2.5l-2.9 2.9A9 9 0 0 0 12 3zM9.5 8.5v7l5.5-3.5z";
const LATE =
  "M10 2a8 8 0 1 0 2 15.75v-2.1A6 6 0 1 1 16 10c0 .6-.1 1.2-.26 1.74l1.78 1A8 8 0 0 0 10 2zM9 5.5v5.1l3.3 2 .8-1.3-2.6-1.55V5.5zM14 13v10l8.5-5z";

const markOf = ({ sharedModel }: ICellModel): ReturnType<typeof markIn> => markIn(sharedModel.getSource());

/** The commands behind the buttons of a cell's toolbar, and that of the notebook's. */
export function addCellCommands(
  { commands }: JupyterFrontEnd,
  notebooks: INotebookTracker,
  host: LabHost,
): void {
  const followers = new WeakMap<NotebookPanel, OutdatedCells>();
  const outdated = (): OutdatedCells | undefined => followers.get(notebooks.currentWidget!);
  const isTslab = (): boolean =>
    /^(typescript|javascript)$/.test(notebooks.currentWidget?.model?.defaultKernelLanguage ?? "");
  const activeCell = (): ICellModel | undefined => {
    const model = notebooks.activeCell?.model;
    return isTslab() && model?.type === "code" ? model : undefined;
  };
  const isCached = (): boolean => activeCell() !== undefined && markOf(activeCell()!) !== undefined;
  const describedBy = { args: { type: "object" } };

  commands.addCommand(CELL_COMMANDS.toggleCache, {
    label: "Cache This Cell",
    caption: () => (isCached() ? "Stop caching this cell" : "Cache this cell"),
    icon: icon("cache", STORE),
    className: "tf-CacheButton",
    describedBy,
    isVisible: () => activeCell() !== undefined,
    isToggleable: true,
    isToggled: isCached,
    execute: () =>
      activeCell()?.sharedModel.updateSource(
        ...(markOf(activeCell()!) ?? [0, 0]),
        isCached() ? "" : CACHE_MARK,
      ),
  });
  commands.addCommand(CELL_COMMANDS.runAfresh, {
    label: "Run Cell Afresh",
    caption: "Run this cell afresh, and store its new result",
    icon: icon("afresh", AGAIN),
    describedBy,
    isVisible: isCached,
    execute() {
      const cell = activeCell()?.id;
      // The kernel hears this before the cell. Without the library, every run is afresh.
      if (cell) host.activeLink?.request({ method: "afresh", cell }).catch(() => {});
      return commands.execute("notebook:run-cell");
    },
  });
  commands.addCommand(CELL_COMMANDS.runOutdated, {
    label: "Run Outdated Cells",
    caption: "Run outdated cells",
    icon: icon("outdated", LATE),
    className: "tf-OutdatedButton",
    describedBy,
    isVisible: isTslab,
    isEnabled: () => (outdated()?.list.length ?? 0) > 0,
    execute: () => outdated()?.run(),
  });

  let shown = "";
  const renew = (): void => {
    const state = String([isTslab(), activeCell()?.id, isCached(), outdated()?.list.length]);
    if (shown !== (shown = state))
      for (const id of Object.values(CELL_COMMANDS)) commands.notifyCommandChanged(id);
  };
  const follow = (panel: NotebookPanel): void => {
    followers.set(panel, new OutdatedCells(panel, host));
    panel.content.modelContentChanged.connect(renew);
  };
  notebooks.forEach(follow);
  notebooks.widgetAdded.connect((_, panel) => follow(panel));
  notebooks.activeCellChanged.connect(renew);
  host.activeChanged.connect(renew);
}
