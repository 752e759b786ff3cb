# Written by `pumpscope grafana export`.
apiVersion: 1
providers:
- name: pumpscope
  type: file
  folder: Pumpscope
  options:
    path: /etc/grafana/provisioning/dashboards/pumpscope
