import js from "@eslint/js";
import { createNodeResolver, importX } from "eslint-plugin-import-x";
import globals from "globals";
import tseslint from "typescript-eslint";

/** The folders of src, lowest first. Each may import only from those before it, and only by their ways in. */
const LAYERS = {
  views: ["index.ts", "model/index.ts", "format.ts", "call-text.ts"],
  // Small tools, each taken by itself.
  support: ["."],
  capture: ["index.ts"],
  io: ["index.ts"],
  codec: ["index.ts"],
  display: ["index.ts"],
  workers: ["index.ts"],
  cache: ["index.ts"],
  cluster: ["index.ts"],
  engine: ["index.ts"],
  api: ["index.ts"],
  monitoring: ["index.ts"],
  // It is loaded only when a job has parameters.
  notebook: ["compiler/compiler.ts"],
  cli: [],
};
const FOLDERS = Object.keys(LAYERS);

/** Who may write to each part of a task. */
const WRITERS = [
  {
    part: "[left.object.name='call'][left.computed=false], [left.object.property.name='call']",
    files: ["engine/calls/*", "engine/tasks/call"],
  },
  {
    part: "[left.property.name='work'][left.object.name=/^(task|leader)$/]",
    files: ["engine/attempts/execution", "engine/attempts/waiting-room"],
  },
  { part: "[left.property.name=/^(outcome|waiters|resolve|isAwaited)$/]", files: ["engine/scheduler"] },
  {
    part: "[left.property.name=/^(state|inputs|dependants|unsettledInputs|depth)$/][left.object.name='task']",
    files: ["engine/dataflow/*"],
  },
];

const writesExcept = (allowed) => ({
  "no-restricted-syntax": [
    "error",
    ...WRITERS.filter((writer) => writer !== allowed).map(({ part, files }) => ({
      selector: `AssignmentExpression:matches(${part})`,
      message: `This part of a task is written only by ${files.join(" and ")}.`,
    })),
  ],
});

const wayIn = (folder) => ({
  from: `./src/${folder}`,
  except: LAYERS[folder].map((file) => `./${file}`),
  message: `Import it from src/${folder}/index.ts, and add it there if it is missing.`,
});

const PROVIDERS = "./src/cluster/providers";

const zones = [
  ...FOLDERS.flatMap((folder, index) => [
    ...FOLDERS.slice(0, index).map((lower) => ({ target: `./src/${folder}`, ...wayIn(lower) })),
    ...FOLDERS.slice(index + 1).map((higher) => ({
      target: `./src/${folder}`,
      from: `./src/${higher}`,
      message: "Imports run one way: see docs/architecture.md.",
    })),
  ]),
  { target: "./labextension", from: "./src", except: ["./views"] },
  { target: "./labextension", ...wayIn("views") },
  { target: `${PROVIDERS}/common`, from: PROVIDERS, except: ["./common"] },
  { target: `${PROVIDERS}/schedulers`, from: PROVIDERS, except: ["./common", "./schedulers"] },
  { target: `${PROVIDERS}/clouds`, from: PROVIDERS, except: ["./common", "./clouds"] },
];

const onlyRelativeImports = (message) => ["error", { patterns: [{ regex: "^[^.]", message }] }];

export default tseslint.config(
  { ignores: ["dist", ".venv", "labextension/lib", "**/.tslab-flow", "test/fixtures"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      // Heavy packages are loaded on first use.
      "@typescript-eslint/no-require-imports": "off",
      "@typescript-eslint/no-unused-expressions": ["error", { allowShortCircuit: true }],
    },
  },
  {
    files: ["src/**/*.ts", "labextension/**/*.ts"],
    plugins: { "import-x": importX },
    settings: {
      "import-x/extensions": [".ts"],
      "import-x/parsers": { "@typescript-eslint/parser": [".ts"] },
      "import-x/resolver-next": [createNodeResolver({ extensions: [".ts", ".js"] })],
    },
    rules: {
      "import-x/no-cycle": ["error", { ignoreExternal: true, includeTypes: true }],
      "import-x/no-restricted-paths": ["error", { zones }],
      "import-x/order": [
        "error",
        { alphabetize: { order: "asc" }, groups: ["builtin", "external", "parent", ["sibling", "index"]] },
      ],
      "@typescript-eslint/consistent-type-imports": [
        "error",
        { disallowTypeAnnotations: false, fixStyle: "inline-type-imports" },
      ],
    },
  },
  { files: ["src/**/*.ts"], rules: writesExcept() },
  ...WRITERS.map((writer) => ({
    files: writer.files.map((file) => `src/${file}.ts`),
    rules: writesExcept(writer),
  })),
  {
    files: ["src/{workers,cache,cluster,engine,api,monitoring,notebook}/**/*.ts"],
    ignores: ["src/cluster/providers/**"],
    rules: {
      "no-restricted-properties": [
        "error",
        ...["fields", "payload"].map((property) => ({
          property,
          allowObjects: ["thrown"],
          message:
            "Only the codec knows how a node is laid out. Use its named parts: see src/codec/nodes.ts.",
        })),
      ],
    },
  },
  {
    files: ["src/views/**/*.ts", "src/engine/dataflow/*.ts"],
    rules: {
      "no-restricted-imports": onlyRelativeImports("This code does no I/O, and runs in the browser too."),
      "no-restricted-globals": ["error", "process", "require", "Buffer", "document", "window"],
    },
  },
  { files: ["test/labextension/**", "test/bench/**"], languageOptions: { globals: globals.browser } },
);
