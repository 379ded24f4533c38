import { ILayoutRestorer, type JupyterFrontEndPlugin } from "@jupyterlab/application";
import { ICommandPalette } from "@jupyterlab/apputils";
import { INotebookTracker } from "@jupyterlab/notebook";
import { IRenderMimeRegistry } from "@jupyterlab/rendermime";
import { ISettingRegistry } from "@jupyterlab/settingregistry";
import { IStatusBar } from "@jupyterlab/statusbar";
import { addCellCommands, CELL_COMMANDS } from "./cells/cell-commands";
import { addCommands, COMMANDS, flowIcon, PALETTE_COMMANDS } from "./commands";
import { LabHost } from "./lab-host";
import { rendererFactory } from "./outputs/renderers";
import { SidePanel } from "./panel/side-panel";
import { StatusItem } from "./panel/status-item";

const PLUGIN_ID = "tslab-flow-lab:plugin";

const plugin: JupyterFrontEndPlugin<void> = {
  id: PLUGIN_ID,
  description: "Live task graphs, tracebacks and a side panel for tslab-flow.",
  autoStart: true,
  requires: [IRenderMimeRegistry, INotebookTracker],
  optional: [ISettingRegistry, ICommandPalette, IStatusBar, ILayoutRestorer],
  activate(
    app,
    rendermime: IRenderMimeRegistry,
    notebooks: INotebookTracker,
    registry: ISettingRegistry | null,
    palette: ICommandPalette | null,
    statusBar: IStatusBar | null,
    restorer: ILayoutRestorer | null,
  ) {
    const host = new LabHost(app, notebooks, rendermime);
    rendermime.addFactory(rendererFactory(host));

    const settings = registry?.load(PLUGIN_ID);
    void settings?.then((loaded) => {
      host.configure(loaded.composite);
      loaded.changed.connect(() => host.configure(loaded.composite));
    });
    addCommands(app, host, async () => {
      const colorBy = host.settings.colorBy === "app" ? "state" : "app";
      host.configure({ colorBy });
      await (await settings)?.set("colorBy", colorBy);
    });
    addCellCommands(app, notebooks, host);
    for (const command of Object.values({ ...PALETTE_COMMANDS, ...CELL_COMMANDS }))
      palette?.addItem({ command, category: "tslab-flow" });

    const panel = new SidePanel(host, (command, args) => void app.commands.execute(command, args));
    Object.assign(panel.title, { icon: flowIcon, caption: "Tasks (tslab-flow)" });
    app.shell.add(panel, "right", { rank: 300 });
    restorer?.add(panel, panel.id);

    statusBar?.registerStatusItem(PLUGIN_ID, {
      item: new StatusItem(host, () => void app.commands.execute(COMMANDS.showPanel)),
      align: "left",
      rank: 10,
      isActive: () => host.settings.statusBar && host.activeLink !== undefined,
      activeStateChanged: host.activeChanged,
    });
  },
};

export default plugin;
