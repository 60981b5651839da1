/** What a node runs, in the order in which they start. Each needs those before it, so they stop in reverse. */
export const KINDS = ["zookeeper", "nameserver", "filestore", "gateway"] as const;

export type Kind = (typeof KINDS)[number];
