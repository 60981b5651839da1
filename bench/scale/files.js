// The seeded files. Each one's path and content follow from its number, so nothing has to remember them.
export const PATH_BYTES = 50;

/** Neighbouring numbers land far apart, in 256 folders, so the paths are never written in sorted order. */
export function pathOf(index) {
  const scrambled = (Math.imul(index, 0x9e3779b1) >>> 0).toString(16).padStart(8, "0");
  return `/data/${scrambled.slice(0, 2)}/${scrambled.slice(2)}-${String(index).padStart(30, "0")}.dat`;
}

export function contentOf(index, sizeBytes) {
  return Buffer.alloc(sizeBytes, `${index} `);
}

/** A stride through the files, which visits every part of the namespace and of the indexes. */
export function sampleOf(position, files) {
  return (position * 104_729) % files;
}
