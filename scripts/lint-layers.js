// An ESLint rule that keeps imports pointing downwards. It resolves paths, so type imports and lazy ones count too.
import { dirname, relative, resolve, sep } from "node:path";
import { projectRoot } from "./commands.js";

/** In an order of sub-folders, the files that lie directly in the folder. */
export const TOP = "(top)";

function placeOf(file) {
  const [folder, ...rest] = relative(projectRoot, file).split(sep);
  return { folder, layer: rest.length > 1 ? rest[0] : TOP };
}

function show({ folder, layer }) {
  return layer === TOP ? `the top of ${folder}/` : `${folder}/${layer}/`;
}

function whyForbidden(from, to, { mayImport, subFolders }) {
  if (from.folder !== to.folder) {
    const allowed = mayImport[from.folder];
    if (!(to.folder in mayImport) || allowed.includes(to.folder)) return undefined;
    return `${from.folder}/ may import ${allowed.length > 0 ? `only ${allowed.join(", ")}` : "no other folder"}.`;
  }
  const order = subFolders[from.folder];
  if (!order || order.indexOf(to.layer) <= order.indexOf(from.layer)) return undefined;
  return `${show(to)} builds on ${show(from)}, so it may not be imported there.`;
}

export const layersRule = {
  meta: { type: "problem", schema: [{ type: "object" }] },
  create(context) {
    const [layers] = context.options;
    const from = placeOf(context.filename);
    function check({ source }) {
      if (typeof source?.value !== "string" || !source.value.startsWith(".")) return;
      const message = whyForbidden(from, placeOf(resolve(dirname(context.filename), source.value)), layers);
      if (message) context.report({ node: source, message });
    }
    return {
      Program(node) {
        if (layers.subFolders[from.folder]?.includes(from.layer) === false)
          context.report({ node, message: `Give ${show(from)} its place in the order in eslint.config.js.` });
      },
      ImportDeclaration: check,
      ImportExpression: check,
      TSImportType: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
