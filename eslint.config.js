import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";
import { layersRule, TOP } from "./scripts/lint-layers.js";

const SHARED = ["core", "disk", "proto", "oracle", "rpc", "transfer"];

/** For each source folder, the others that it may import. */
const MAY_IMPORT = {
  core: [],
  disk: ["core"],
  proto: ["core"],
  oracle: ["core", "disk"],
  rpc: ["core", "proto"],
  transfer: ["core", "proto", "rpc"],
  filestore: SHARED,
  nameserver: SHARED,
  client: SHARED,
  gateway: ["core", "client"],
  mount: ["core", "client"],
  servers: [...SHARED, "filestore", "nameserver", "client", "gateway"],
  api: ["core", "client", "servers"],
  monitor: [...SHARED, "client", "servers"],
  cli: [...SHARED, "client", "servers", "monitor", "gateway", "mount"],
};

/** Each sub-folder may import only those before it. */
const SUB_FOLDERS = {
  oracle: [TOP, "locks", "embedded", "zookeeper"],
  filestore: ["index", "blobs", "disk", "membership", "files", "handlers", TOP],
  nameserver: [
    "namespace",
    "placement",
    "leadership",
    "view",
    "roster",
    "standby",
    "repair",
    "collection",
    "moves",
    "reads",
    "writes",
    "history",
    "versions",
    "handlers",
    TOP,
  ],
  client: ["types", "connection", "writing", "files", "locks", "admin", "local", "folders", "history", TOP],
  servers: ["host", TOP],
  cli: [
    "terminal",
    "arguments",
    "files",
    "history",
    "lock",
    "mount",
    "profile",
    "admin",
    "serve",
    "node",
    "completion",
    TOP,
  ],
};

function importRules(folder) {
  const patterns = [{ regex: "^(#|cairnfs(/|$))", message: "Source imports other source by relative path." }];
  if (folder !== "rpc") patterns.push({ regex: "^@grpc/grpc-js(/|$)", message: "Only rpc/ knows grpc-js." });
  return {
    files: [`${folder}/**/*.ts`],
    rules: {
      "no-restricted-imports": ["error", { patterns }],
      "cairn/layers": ["error", { mayImport: MAY_IMPORT, subFolders: SUB_FOLDERS }],
    },
  };
}

const UNUSED = { argsIgnorePattern: "^_", varsIgnorePattern: "^_$", ignoreRestSiblings: true };

export default defineConfig(
  globalIgnores(["dist/", "proto/gen/", "cairn-data/"]),
  {
    extends: [js.configs.recommended],
    plugins: { cairn: { rules: { layers: layersRule } } },
    languageOptions: { globals: globals.nodeBuiltin },
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error", "no-unused-vars": ["error", UNUSED] },
  },
  {
    files: ["**/*.ts"],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-explicit-any": "error",
      "@typescript-eslint/no-floating-promises": "error",
      "@typescript-eslint/no-unused-vars": ["error", UNUSED],
    },
  },
  Object.keys(MAY_IMPORT).map(importRules),
);
