import fs from "node:fs";
import { remember } from "../../support/memo";
import { isRunning } from "../../support/system/process-mark";
import { messageOf } from "../../support/text";
import { awsSite } from "./clouds/aws";
import { googleCloudSite } from "./clouds/google-cloud";
import { kubernetesSite } from "./clouds/kubernetes";
import { openStackSite } from "./clouds/openstack";
import { ask, type MachineSite } from "./common/machine-provider";
import { type MachineRecord, readRecords } from "./common/machine-records";

export interface Leftover {
  provider: string;
  name: string;
  state: string;
  /** The machine of its kernel, if that is another, where we cannot tell whether the kernel lives. */
  host?: string;
  /** The command that removes it. */
  removal: string;
}

const SITES: Record<string, (place: MachineRecord["place"]) => MachineSite> = {
  aws: awsSite,
  googleCloud: googleCloudSite,
  kubernetes: kubernetesSite,
  openStack: openStackSite,
};
const LIST_TIMEOUT_MS = 30_000;
/** A machine that is not listed may only be under another login, so its record is kept for a while. */
const KEEP_MS = 7 * 24 * 3600_000;

/** The machines and pods that kernels of this folder never released. With no record of any, no client is run. */
export async function findLeftovers(
  dir: string,
): Promise<{ machines: Leftover[]; troubles: string[] } | undefined> {
  const records = readRecords(dir).filter(
    (record) => Object.hasOwn(SITES, record.provider) && !isRunning(record),
  );
  if (records.length === 0) return undefined;
  const byPlace = new Map<string, typeof records>();
  for (const record of records)
    remember(byPlace, JSON.stringify([record.provider, record.place]), () => []).push(record);

  const machines: Leftover[] = [];
  const troubles: string[] = [];
  const look = async (group: typeof records): Promise<void> => {
    const { provider, place } = group[0];
    const site = SITES[provider](place);
    try {
      const listed = await ask(site, site.list, site.listed, LIST_TIMEOUT_MS);
      for (const record of group) {
        const { name, host, madeAt, file } = record;
        const found = listed.find((machine) => machine.name === name);
        if (found && !found.isGone) {
          const elsewhere = isRunning(record) === undefined ? host : undefined;
          machines.push({
            provider,
            name,
            state: found.report.state,
            host: elsewhere,
            removal: site.remove(found.id),
          });
        } else if (found || Date.now() - madeAt > KEEP_MS) fs.rmSync(file, { force: true });
      }
    } catch (error) {
      troubles.push(
        `${group.map(({ name }) => name).join(", ")} (${provider}) may be left behind: ${messageOf(error)}`,
      );
    }
  };
  await Promise.all([...byPlace.values()].map(look));
  return { machines, troubles };
}
