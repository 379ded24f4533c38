import js from "@eslint/js";
import { createNodeResolver, importX } from "eslint-plugin-import-x";
import globals from "globals";
import tseslint from "typescript-eslint";

/** The folders of src, lowest first. Each may import only from those before it. */
const LAYERS =
  `model views support capture compiler files values codec shell dataflow worker traceback cache providers executors cluster
  tasks failures engine calls attempts apps sequences history display cells kernel cli`.split(/\s+/);

/** Who may write to each part of a task. */
const WRITERS = [
  {
    part: "[left.object.name='call'][left.computed=false], [left.object.property.name='call']",
    files: ["calls/*", "tasks/call"],
  },
  {
    part: "[left.property.name='work'][left.object.name=/^(task|leader)$/]",
    files: ["attempts/execution", "attempts/waiting-room"],
  },
  { part: "[left.property.name=/^(outcome|waiters|resolve|isAwaited)$/]", files: ["engine/scheduler"] },
  {
    part: "[left.property.name=/^(state|inputs|dependants|unsettledInputs|depth)$/][left.object.name='task']",
    files: ["dataflow/*"],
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

const zones = [
  ...LAYERS.slice(0, -1).map((layer, index) => ({
    target: `./src/${layer}`,
    from: LAYERS.slice(index + 1).map((higher) => `./src/${higher}`),
    message: "Imports run one way: see docs/architecture.md.",
  })),
  { target: "./labextension", from: "./src", except: ["./model", "./views"] },
  { target: "./src/providers/common", from: "./src/providers", except: ["./common"] },
  { target: "./src/providers/schedulers", from: "./src/providers", except: ["./common", "./schedulers"] },
  { target: "./src/providers/clouds", from: "./src/providers", except: ["./common", "./clouds"] },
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
    files: ["src/**/*.ts", "labextension/*.ts"],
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
    files: ["src/model/*.ts", "src/views/*.ts", "src/dataflow/*.ts"],
    rules: {
      "no-restricted-imports": onlyRelativeImports("This code does no I/O, and runs in the browser too."),
      "no-restricted-globals": ["error", "process", "require", "Buffer", "document", "window"],
    },
  },
  { files: ["test/lab/**", "test/bench/**"], languageOptions: { globals: globals.browser } },
);
