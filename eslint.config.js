import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";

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
  servers: [...SHARED, "filestore", "nameserver", "client", "gateway"],
  api: ["core", "client", "servers"],
  monitor: [...SHARED, "client", "servers"],
  cli: [...SHARED, "client", "servers", "monitor", "gateway"],
};

function importRules([folder, allowed]) {
  const forbidden = Object.keys(MAY_IMPORT).filter((other) => other !== folder && !allowed.includes(other));
  const patterns = [{ regex: "^(#|cairnfs(/|$))", message: "Source imports other source by relative path." }];
  if (forbidden.length > 0)
    patterns.push({
      regex: `^(\\.\\./)+(${forbidden.join("|")})/`,
      message: `${folder}/ may import ${allowed.length > 0 ? `only ${allowed.join(", ")}` : "no other folder"}.`,
    });
  if (folder !== "rpc") patterns.push({ regex: "^@grpc/grpc-js(/|$)", message: "Only rpc/ knows grpc-js." });
  return { files: [`${folder}/**/*.ts`], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

const UNUSED = { argsIgnorePattern: "^_", varsIgnorePattern: "^_$", ignoreRestSiblings: true };

export default defineConfig(
  globalIgnores(["dist/", "proto/gen/", "cairn-data/"]),
  {
    extends: [js.configs.recommended],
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
  Object.entries(MAY_IMPORT).map(importRules),
);
