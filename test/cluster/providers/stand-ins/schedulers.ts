import fs from "node:fs";
import path from "node:path";
import { tempFolder } from "../../../helpers/folders";
import { scriptedCommands, Yard } from "./yard";

const after = (args, flag) => args[args.indexOf(flag) + 1];
const failure = (stderr, code = 1) => ({ code, stderr: `${stderr}\n` });
const lines = (rows) => rows.map((row) => `${row}\n`).join("");

/** A state is the attributes that `qstat -f` shows. */
export async function pbsStandIn(flavor) {
  const isPro = flavor === "pro";
  const yard = new Yard({
    id: (number) => `${number}.head.example`,
    pending: { job_state: "Q" },
    running: { job_state: "R" },
    exited: (code) => (isPro ? { job_state: "F", Exit_status: code } : { job_state: "C", exit_status: code }),
  });
  yard.keepsHistory = true;
  const attribute = (pair) => `    ${pair.join(" = ")}`.match(/.{1,79}/g).join("\n\t");
  const bin = await scriptedCommands({
    qsub(args, { cwd }) {
      if (yard.refusal) return failure(`qsub: ${yard.refusal}`);
      const file = path.join(cwd, args.at(-1));
      if (!isPro && after(args, "-N").length > 15) return failure("qsub: illegal -N value");
      const job = yard.add({ args, script: fs.readFileSync(file, "utf8") });
      const cores = /(?:ncpus|ppn)=(\d+)/.exec(`${args} ${job.script}`)?.[1] ?? "1";
      const variables = { [isPro ? "NCPUS" : "PBS_NUM_PPN"]: cores };
      return `${yard.run(job, [after(args, "-S"), file], { variables }).id}\n`;
    },
    qstat(args) {
      if (yard.isDown) return failure("qstat: cannot connect to server head (errno=15010)");
      const withHistory = args.includes("-x");
      if (withHistory && !isPro) return "<Data></Data>\n";
      if (withHistory && !yard.keepsHistory)
        return failure("qstat: PBS is not configured to maintain job history", 0);
      const answer = { code: 0, stdout: "", stderr: "" };
      for (const id of args.filter((arg) => arg[0] !== "-")) {
        const state = yard.jobs.get(id)?.state;
        if (!state || (state.job_state === "F" && !yard.keepsHistory)) {
          answer.code = 153;
          answer.stderr += `qstat: Unknown Job Id ${isPro ? "" : "Error "}${id}\n`;
        } else if (state.job_state === "F" && !withHistory) {
          answer.code = 35;
          answer.stderr += `qstat: ${id} Job has finished, use -x or -H to obtain historical job information\n`;
        } else answer.stdout += lines([`Job Id: ${id}`, ...Object.entries(state).map(attribute), ""]);
      }
      return answer;
    },
    qdel([id]) {
      if (!yard.jobs.has(id)) return failure(`qdel: Unknown Job Id ${id}`, 153);
      if (yard.jobs.get(id).state.job_state === "E")
        return failure(`qdel: Request invalid for state of job ${id}`, 168);
      return (yard.remove(id), "");
    },
  });
  return { yard, bin };
}

/** A state is the fields `stat`, `exit_reason` and `pend_reason`. */
export async function lsfStandIn() {
  const yard = new Yard({
    pending: { stat: "PEND" },
    running: { stat: "RUN" },
    exited: (code) => ({ stat: code === 0 ? "DONE" : "EXIT" }),
  });
  const bin = await scriptedCommands({
    bsub(args, { cwd, input, env }) {
      // Without a number of tries, the real one goes on for ever.
      if (/threshold reached/.test(yard.refusal) && !env.LSB_NTRIES) return failure("It never returns.");
      if (yard.refusal) return failure(`${yard.refusal}. Job not submitted.`, 255);
      const job = yard.add({ args, script: input });
      yard.run(job, ["bash", "-c", input], { cwd });
      return `Job <${job.id}> is submitted to default queue <normal>.\n`;
    },
    bjobs(args) {
      if (yard.isDown) return failure("LSF is down; cannot connect. Please wait ...", 255);
      const [, fields, delimiter] = /^(.*) delimiter='(.)'$/.exec(after(args, "-o"));
      const ids = args.filter((arg) => /^\d+$/.test(arg));
      const row = ({ id, state }) =>
        fields
          .split(" ")
          .map((name) => ({ jobid: id, ...state })[name] ?? "-")
          .join(delimiter);
      const stderr = lines(ids.filter((id) => !yard.jobs.has(id)).map((id) => `Job <${id}> is not found`));
      return { stdout: lines(yard.listed(ids).map(row)), stderr };
    },
    bkill: ([id]) => (yard.remove(id), `Job <${id}> is being terminated\n`),
  });
  return { yard, bin };
}

/** A state is attributes of a job's ClassAd. A job runs in a sandbox, with the files that its description names. */
export async function condorStandIn() {
  const yard = new Yard({ pending: { JobStatus: 1 }, running: { JobStatus: 2 }, exited: () => undefined });
  const bin = await scriptedCommands({
    condor_submit(args, { cwd }) {
      if (yard.refusal) return failure(`ERROR: ${yard.refusal}`);
      const text = fs.readFileSync(path.join(cwd, args.at(-1)), "utf8");
      const description = Object.fromEntries(
        [...text.matchAll(/^(\S+) = (.*)$/gm)].map(([, ...pair]) => pair),
      );
      const sandbox = tempFolder();
      for (const name of [description.executable, description.transfer_input_files])
        fs.copyFileSync(path.join(cwd, name), path.join(sandbox, name));
      const executable = path.join(sandbox, description.executable);
      const job = yard.add({ args, text, script: fs.readFileSync(executable, "utf8") });
      yard.run(job, [executable], { cwd: sandbox, errorFile: path.join(cwd, description.error) });
      return `${job.id}.0 - ${job.id}.0\n`;
    },
    condor_q(args) {
      if (yard.isDown) return failure("Error: cannot connect to the schedd");
      const [ids, names] = [args.slice(0, args.indexOf("-af")), args.slice(args.indexOf("-af") + 1)];
      const row = ({ id, state }) => names.map((name) => String({ ClusterId: id, ...state }[name])).join(" ");
      return lines(yard.listed(ids).map(row));
    },
    condor_rm: ([id]) => (yard.remove(id), `All jobs in cluster ${id} have been marked for removal\n`),
  });
  return { yard, bin };
}

export async function cobaltStandIn() {
  const yard = new Yard({ pending: "queued", running: "running", exited: () => undefined });
  const bin = await scriptedCommands({
    qsub(args, { cwd }) {
      if (yard.refusal) return failure(yard.refusal);
      const job = yard.add({ args });
      yard.run(job, [path.join(cwd, args.at(-1))], { cwd, errorFile: path.join(cwd, after(args, "-e")) });
      return { stdout: `${job.id}\n`, stderr: 'Job routed to queue "default".\n' };
    },
    qstat(args) {
      if (yard.isDown) return failure("cannot connect to queue manager");
      const rows = yard.listed(args.slice(2)).map(({ id, state }) => `${id.padEnd(7)}${state.padEnd(13)}`);
      return rows.length === 0 ? { code: 1 } : lines(["JobID  State  ", "===============", ...rows]);
    },
    qdel: ([id]) => (yard.remove(id), ""),
  });
  return { yard, bin };
}
