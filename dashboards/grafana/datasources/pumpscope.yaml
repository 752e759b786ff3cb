# Written by `pumpscope grafana export`.
apiVersion: 1
datasources:
- type: influxdb
  uid: pumpscope-influxdb
  name: Pumpscope InfluxDB
  access: proxy
  url: http://influxdb:8086
  jsonData:
    version: InfluxQL
    dbName: pumpscope
    httpMode: POST
  basicAuth: true
  basicAuthUser: grafana
  secureJsonData:
    basicAuthPassword: $GF_PUMPSCOPE_INFLUX_PASSWORD
